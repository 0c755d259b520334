import { inspect } from 'node:util';
import { expect } from 'chai';
import {
  AcceptApiKey,
  FreshJwtRequired,
  JwtOptional,
  JwtRequired,
  RefreshJwtRequired,
  Roles,
  Scopes,
} from 'routing-controllers-jwt';
import { addAuthToSpec } from 'routing-controllers-jwt/openapi';
import { authHeaders } from 'routing-controllers-jwt/testing';
import {
  action,
  Authenticator,
  codeOf,
  controllerWith,
  createAuth,
  HOUR,
  outcomeOf,
  SECRET,
  serve,
  startApp,
} from '../support/app';
import { answering, appWith, webOf } from '../support/framework';

const keyOf = async (auth, options = {}) => (await auth.apiKeys.create('ada', { name: 'script', ...options })).key;

/** Gives the Token that a guard admits. */
async function guarded(options = {}) {
  const made = createAuth(options);
  let seen;
  const guards = [0, 1].map(() => webOf(made.auth).guard({ apiKey: true }));
  const app = await serve(
    appWith(
      ...guards,
      answering(({ token }) => ((seen = token), action())),
    ),
  );
  return { ...made, ...app, tokenFor: async (token) => (await app.admits('/', { token }), seen) };
}

describe('a request with an API key', () => {
  it('opens only the routes that accept one', async () => {
    const app = await startApp({
      routes: '/auth',
      loaders: { Authenticator },
      locations: ['header', 'query', 'cookie'],
    });
    const token = await keyOf(app.auth, { roles: ['admin'], scopes: ['read', 'write'] });
    await app.admits('/keyed', { token });
    await app.admits('/keyed', { headers: { authorization: `Basic eDp5, bearer  ${token}` } });
    await app.admits('/keyed', { token: await app.auth.createAccessToken('ada') });
    await app.refuses('401 UNAUTHORIZED', '/keyed');
    for (const path of ['/required', '/fresh', '/refresh', '/optional', '/admin', '/scoped']) {
      expect((await app.refuses('422 INVALID_TOKEN', path, { token })).text).to.include('API key');
    }
    expect((await app.admits('/lenient', { token })).identity).to.equal(null);
    await app.refuses('422 INVALID_TOKEN', `/keyed?jwt=${token}`);
    await app.refuses('422 INVALID_TOKEN', '/keyed', { headers: { cookie: `access_token_cookie=${token}` } });
    for (const bad of ['rcj_', token.slice(0, -1), `${token}0`, `${token.slice(0, 40)}${'0'.repeat(64)}`]) {
      await app.refuses('422 INVALID_TOKEN', '/keyed', { token: bad });
    }

    expect(await codeOf(app.auth.verify(token))).to.equal('INVALID_TOKEN');
    expect(await codeOf(app.auth.sessions.refresh(token))).to.equal('INVALID_REFRESH_TOKEN');
    for (const route of ['logout', 'reauthenticate']) {
      const json = { username: 'ada', password: 'correct' };
      expect(outcomeOf(await app.post(`/auth/${route}`, { token, json }))).to.equal('422 INVALID_TOKEN');
    }
    await app.admits('/keyed', { token });
  });

  it('follows the rules of a class and its methods', async () => {
    const Routes = controllerWith({
      '/plain': [],
      '/admin': [Roles('admin')],
      '/write': [Scopes('write')],
      '/fresh': [FreshJwtRequired()],
      '/refresh': [RefreshJwtRequired()],
      '/jwt-only': [JwtRequired()],
      '/optional': [JwtOptional()],
      '/unchecked': [AcceptApiKey(), JwtRequired({ skipRevocationCheck: true, locations: ['cookie'] })],
    });
    AcceptApiKey()(Routes);
    const { auth, admits, refuses } = await startApp({}, { controllers: [Routes] });
    const token = await keyOf(auth, { scopes: ['read'] });
    for (const path of ['/plain', '/unchecked']) await admits(path, { token });
    for (const path of ['/admin', '/write']) await refuses('403 FORBIDDEN', path, { token });
    await refuses('401 FRESH_TOKEN_REQUIRED', '/fresh', { token });
    for (const path of ['/refresh', '/jwt-only', '/optional']) await refuses('422 INVALID_TOKEN', path, { token });
    await auth.revoke(token);
    await refuses('401 TOKEN_REVOKED', '/unchecked', { token });

    const taking = auth.describeRoutes().filter(({ rule }) => !rule.apiKey);
    expect(taking.map(({ path }) => path)).to.eql(['/jwt-only', '/optional']);
    expect(() => controllerWith({ '/': [AcceptApiKey(), JwtOptional()] })).to.throw('contradicts @AcceptApiKey');
    expect(() => auth.guard({ apiKey: true, optional: true })).to.throw('"optional"');
  });

  it('has a frozen Token that does not show the key, which is not echoed either', async () => {
    const app = await guarded({ issuer: 'us', audience: 'api', sendAuthorization: true });
    const { id, key } = await app.auth.apiKeys.create('ada', { name: 'k', roles: ['a'], scopes: ['r', 'w'] });
    const token = await app.tokenFor(key);
    expect(token).to.deep.include({
      identity: 'ada',
      issuer: 'us',
      apiKeyId: id,
      fresh: false,
      roles: ['a'],
      scopes: ['r', 'w'],
    });
    expect(token.claims).to.deep.include({ sub: 'ada', jti: id, aud: 'api', roles: ['a'], scope: 'r w' });
    expect([token, token.roles, token.scopes, token.claims].every(Object.isFrozen)).to.equal(true);
    expect((await app.get('/', { token: key })).headers).not.to.have.property('authorization');
    await app.auth.revoke(token);
    await app.refuses('401 TOKEN_REVOKED', '/', { token: key });
    const shown = inspect([token, app.auth, app.events, app.logs], { depth: 9, showHidden: false });
    expect([shown.includes(key.slice(40)), shown.includes(SECRET)]).to.eql([false, false]);
  });

  for (const rolesClaim of ['roles', ['realm', 'roles'], (claims) => claims.roles]) {
    it(`has its own roles, less those that its owner has lost, with rolesClaim ${rolesClaim}`, async () => {
      const state = {
        claims: { roles: ['admin', 'editor'], scope: 'all', scp: 'all', fresh: true, tenant: ['t'] },
        calls: 0,
      };
      const AdditionalClaimsLoader = { claimsFor: () => (state.calls++, state.claims) };
      const { auth, tokenFor } = await guarded({ rolesClaim, loaders: { AdditionalClaimsLoader } });
      const [bare, key] = [await keyOf(auth), await keyOf(auth, { roles: ['editor', 'owner'] })];
      state.calls = 0;
      const token = await tokenFor(bare);
      expect(token).to.deep.include({ roles: [], scopes: [], fresh: false });
      expect(JSON.stringify(token.claims))
        .to.include('"tenant":["t"]')
        .and.not.match(/admin|all/);
      expect([state.calls, Object.isFrozen(state.claims.tenant)]).to.eql([1, false]);

      expect((await tokenFor(key)).roles).to.eql(['editor']);
      for (const claims of [{ roles: ['admin'] }, { roles: undefined }, {}, null]) {
        state.claims = claims;
        expect((await tokenFor(key)).roles).to.eql([]);
      }
    });
  }

  it('keeps its roles under a loader that never spoke of roles', async () => {
    const { auth, tokenFor } = await guarded({
      loaders: { AdditionalClaimsLoader: { claimsFor: () => ({ tenant: 't' }) } },
    });
    expect((await tokenFor(await keyOf(auth, { roles: ['admin'] }))).roles).to.eql(['admin']);
  });

  it('passes the other loaders as any token does', async () => {
    let refusing;
    const loaders = {
      TokenInBlocklistLoader: { isRevoked: () => refusing === '401 TOKEN_REVOKED' },
      ClaimsVerificationLoader: { verify: () => refusing !== '422 TOKEN_VERIFICATION_FAILED' },
      UserLoader: { load: (identity, { apiKeyId }) => refusing !== '401 USER_NOT_FOUND' && { identity, apiKeyId } },
      Authorizer: { authorize: () => refusing !== '403 FORBIDDEN' },
    };
    const { auth, admits, refuses } = await startApp({ loaders });
    const { id, key } = await auth.apiKeys.create('ada', { name: 'k' });
    expect((await admits('/keyed', { token: key })).user).to.eql({ identity: 'ada', apiKeyId: id });
    for (refusing of ['401 TOKEN_REVOKED', '422 TOKEN_VERIFICATION_FAILED', '401 USER_NOT_FOUND', '403 FORBIDDEN']) {
      await refuses(refusing, '/keyed', { token: key });
    }
  });

  it('shows in the events by its id', async () => {
    const { auth, clock, refuses, eventsNamed } = await startApp({ errors: { messages: { TOKEN_REVOKED: 'Gone' } } });
    const { id: apiKeyId, key: token } = await auth.apiKeys.create('ada', { name: 'Backups' });
    await refuses('403 FORBIDDEN', '/keyed-admin', { token });
    await auth.apiKeys.revokeAll('ada');
    clock.advance(HOUR);
    await refuses('401 TOKEN_REVOKED', '/keyed', { token });
    const common = { name: 'apiKey', identity: 'ada', apiKeyId, keyName: 'Backups' };
    expect(eventsNamed('apiKey')).to.eql(['created', 'revoked'].map((action) => ({ ...common, action })));
    expect(eventsNamed('failure').map((event) => event.apiKeyId)).to.eql([apiKeyId, apiKeyId]);
  });

  it('can be made by authHeaders, and is in the OpenAPI document', async () => {
    const { auth, admits, refuses } = await startApp({
      header: { name: 'X-Token', scheme: '' },
      locations: ['cookie'],
    });
    const headers = await authHeaders(auth, 'ada', { apiKey: true, roles: ['admin'] });
    expect(headers['X-Token']).to.match(/^rcj_/);
    await admits('/keyed-admin', { headers });
    await refuses('401 TOKEN_EXPIRED', '/keyed', {
      headers: await authHeaders(auth, 'ada', { apiKey: true, expired: true }),
    });

    const { paths, components } = addAuthToSpec(
      { openapi: '3.0.0', paths: { '/keyed': { get: {} }, '/admin': { get: {} } } },
      auth,
    );
    expect(paths['/keyed'].get.security).to.eql([{ accessCookie: [] }, { authApiKey: [] }]);
    expect(paths['/admin'].get.security).to.eql([{ accessCookie: [] }]);
    expect(components.securitySchemes.authApiKey).to.include({ type: 'apiKey', in: 'header', name: 'X-Token' });
  });
});
