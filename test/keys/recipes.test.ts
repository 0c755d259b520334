import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { SignJWT } from 'jose';
import { codeOf, createAuth } from '../support/app';
import { ecPair, jwk, NOW, rsaPair } from '../support/jwt';
import { fakeProvider } from '../support/provider';

/** The recipe as the manual prints it. */
function recipe(name) {
  const page = readFileSync(join(__dirname, '../../docs/provider-recipes.md'), 'utf8');
  const [, literal] = new RegExp(`export const ${name}: ProviderOptions = (.*?);\\n\`\`\``, 's').exec(page);
  return new Function(`return ${literal}`)();
}

const signing = { use: 'sig', alg: 'RS256' };
const admin = { identity: 'ada', roles: ['admin'], scopes: ['read', 'write'] };

const ZITADEL_ROLES = 'urn:zitadel:iam:org:project:your-project-id:roles';

// `refused` lists changes to `claims` that make it a token for something else.
// `accepted` lists changes that do not, each with what it changes in `token`.
const SHAPES = {
  auth0: {
    key: signing,
    claims: {
      iss: 'https://your-tenant.auth0.com/',
      sub: 'auth0|ada',
      aud: ['https://api.example', 'https://your-tenant.auth0.com/userinfo'],
      azp: 'spa',
      scope: 'read write',
      'https://app.example/roles': ['admin'],
    },
    token: { ...admin, identity: 'auth0|ada' },
    refused: [{ aud: 'spa' }, { iss: 'https://your-tenant.auth0.com' }],
  },
  entra: {
    key: { use: 'sig', x5t: 'k1', issuer: 'https://login.microsoftonline.com/{tenantid}/v2.0' },
    claims: {
      iss: 'https://login.microsoftonline.com/your-tenant-id/v2.0',
      aud: 'your-api-client-id',
      ver: '2.0',
      azp: 'the-front-end',
      scp: 'read write',
      roles: ['admin'],
    },
    token: admin,
    accepted: [
      [{ roles: undefined }, { roles: [] }],
      [{ scp: undefined, azp: 'a-daemon' }, { scopes: [] }],
    ],
    refused: [
      { iss: 'https://login.microsoftonline.com/another-tenant/v2.0' },
      { aud: 'the-front-end' },
      { scp: undefined, azp: undefined, nonce: 'an-id-token' },
      { scp: undefined, roles: undefined, azp: 'a-daemon-with-no-permission' },
    ],
  },
  keycloak: {
    key: signing,
    otherKeys: [jwk(rsaPair('second').publicKey, { kid: 'enc', use: 'enc', alg: 'RSA-OAEP' })],
    claims: {
      iss: 'https://keycloak.example/realms/your-realm',
      aud: ['your-api', 'account'],
      typ: 'Bearer',
      sid: '5b1f0c9e-session',
      jti: 'onrtac:0d6c1a',
      scope: 'read write',
      realm_access: { roles: ['admin'] },
    },
    token: admin,
    refused: [{ typ: 'ID', aud: 'the-front-end' }, { typ: 'ID' }, { aud: 'account' }],
  },
  cognito: {
    key: signing,
    claims: {
      iss: 'https://cognito-idp.us-east-1.amazonaws.com/your-user-pool-id',
      aud: undefined,
      client_id: 'your-app-client-id',
      token_use: 'access',
      scope: 'read write',
      'cognito:groups': ['admin'],
    },
    token: admin,
    accepted: [[{ iss: 'https://issuer-cognito-idp.us-east-1.amazonaws.com/your-user-pool-id' }]],
    refused: [
      { iss: 'https://issuer-cognito-idp.us-east-1.amazonaws.com/another-pool' },
      { token_use: 'id', aud: 'your-app-client-id', client_id: undefined },
      { token_use: 'id' },
      { client_id: 'other' },
    ],
  },
  google: {
    key: signing,
    claims: {
      iss: 'accounts.google.com',
      aud: 'your-client-id.apps.googleusercontent.com',
      sub: '110169484474386276334',
      hd: 'your-company.example',
    },
    token: { identity: '110169484474386276334', roles: [], scopes: [] },
    refused: [{ hd: undefined }, { aud: 'other.apps.googleusercontent.com' }],
  },
  okta: {
    key: signing,
    claims: {
      iss: 'https://your-org.okta.com/oauth2/default',
      aud: 'https://api.example',
      ver: 1,
      sub: 'ada@example.com',
      uid: 'ada',
      cid: 'spa',
      scp: ['read', 'write'],
      groups: ['admin'],
    },
    token: admin,
    refused: [{ iss: 'https://your-org.okta.com' }, { uid: undefined }],
  },
  betterAuth: {
    pair: () => generateKeyPairSync('ed25519'),
    header: { alg: 'EdDSA' },
    key: {},
    claims: {
      iss: 'https://app.example',
      aud: 'https://app.example',
      id: 'ada',
      email: 'ada@example.com',
      emailVerified: true,
      role: 'admin,editor',
    },
    token: { identity: 'ada', roles: ['admin', 'editor'], scopes: [] },
    accepted: [
      [{ isAnonymous: false }],
      [{ isAnonymous: null }],
      [{ role: undefined, roles: ['admin'] }, { roles: [] }],
    ],
    refused: [{ isAnonymous: true }, { aud: 'an-oauth-client' }, { iss: 'https://app.example/api/auth' }],
  },
  supabase: {
    pair: ecPair,
    header: { alg: 'ES256', typ: 'JWT' },
    key: { alg: 'ES256' },
    claims: {
      iss: 'https://your-project-ref.supabase.co/auth/v1',
      aud: 'authenticated',
      role: 'authenticated',
      aal: 'aal1',
      session_id: '7c1e52d4-session',
      is_anonymous: false,
      app_metadata: { provider: 'email', roles: ['admin'] },
      user_metadata: { roles: ['owner'] },
    },
    token: { ...admin, scopes: [] },
    accepted: [[{ app_metadata: { provider: 'email' } }, { roles: [] }]],
    refused: [
      { is_anonymous: true },
      { client_id: 'another-app' },
      { aud: 'another-app', client_id: 'another-app', role: undefined, is_anonymous: undefined },
      { iss: 'https://another-project.supabase.co/auth/v1' },
      ...['anon', 'service_role'].map((role) => ({ role, iss: 'supabase', aud: undefined, sub: undefined })),
    ],
  },
  clerk: {
    key: signing,
    claims: {
      iss: 'https://clerk.app.example',
      aud: undefined,
      azp: 'https://app.example',
      sub: 'user_ada',
      sid: 'sess_1',
      v: 2,
      sts: 'active',
      fva: [3, -1],
      o: { id: 'org_of_her_own', slg: 'ada', rol: 'admin' },
    },
    token: { identity: 'user_ada', roles: [], scopes: [] },
    accepted: [[{ sts: undefined }]],
    refused: [
      { sts: 'pending' },
      { azp: 'https://other.app.example' },
      { azp: undefined },
      { v: undefined, sid: undefined, sts: undefined, aud: 'from-a-template' },
    ],
  },
  zitadel: {
    key: signing,
    claims: {
      iss: 'https://your-instance.zitadel.cloud',
      aud: ['the-front-end', 'your-project-id'],
      client_id: 'the-front-end',
      jti: 'an-access-token',
      [ZITADEL_ROLES]: { admin: { 1001: 'org.example' }, editor: { 1001: 'org.example' } },
      'urn:zitadel:iam:org:project:roles': { owner: { 1002: 'other.example' } },
    },
    token: { identity: 'ada', roles: ['admin', 'editor'], scopes: [] },
    refused: [
      { jti: undefined, azp: 'the-front-end', auth_time: NOW },
      { [ZITADEL_ROLES]: undefined },
      { aud: ['the-front-end', 'another-project'] },
    ],
  },
};

describe('provider recipes', () => {
  for (const [name, shape] of Object.entries(SHAPES)) {
    const { pair = rsaPair, header = { alg: 'RS256', typ: 'JWT' }, key, otherKeys = [] } = shape;
    const { claims, token, accepted = [], refused } = shape;

    it(`accept what ${name} issues for the API, and nothing else`, async () => {
      const keys = pair();
      const provider = await fakeProvider(keys);
      provider.keys = [...otherKeys, { ...provider.keys[0], ...key }];
      const { auth } = createAuth({ providers: [{ ...recipe(name), jwksUri: provider.options().jwksUri }] });
      const sign = (change) =>
        new SignJWT({ sub: 'ada', exp: NOW + 60, ...claims, ...change })
          .setProtectedHeader({ ...header, kid: 'k1' })
          .sign(keys.privateKey);

      for (const [change, difference] of [[{}], ...accepted]) {
        const expected = { ...token, issuer: change.iss ?? claims.iss, ...difference };
        expect(await auth.verify(await sign(change))).to.deep.include(expected);
      }
      for (const change of refused) {
        expect(await codeOf(auth.verify(await sign(change))), JSON.stringify(change)).to.equal('INVALID_TOKEN');
      }
    });
  }
});
