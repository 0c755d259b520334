import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { expect } from 'chai';
import * as jose from 'jose';
import { isSignedEdwards, signEdwards } from '../../dist/tokens/signatures';
import { codeOf, createAuth, rejection, START, startApp } from '../support/app';
import { encode, foreignToken, headerOf, jwk, NOW, pem } from '../support/jwt';
import { fakeProvider } from '../support/provider';

const pair = generateKeyPairSync('ed25519');
const NAMES = ['EdDSA', 'Ed25519'];

const byJose = (claims, header, key = pair.privateKey) =>
  new jose.SignJWT({ sub: 'ada', exp: NOW + 60, ...claims }).setProtectedHeader(header).sign(key);

// RFC 8037, A.1 and A.4.
const RFC_KEY = {
  kty: 'OKP',
  crv: 'Ed25519',
  d: 'nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A',
  x: '11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo',
};
const RFC_JWS =
  'eyJhbGciOiJFZERTQSJ9.RXhhbXBsZSBvZiBFZDI1NTE5IHNpZ25pbmc.' +
  'hgyY0il_MGCjP0JzlnLWG1PPOt7-09PGcvMg3AIbQR6dWbhijcNR4ki4iylGjg5BhVsPt9g7sVvpAr_MuM0KAg';

describe('EdDSA', () => {
  it('agrees with the example of RFC 8037', async () => {
    const [signed, signature] = RFC_JWS.split(/\.(?=[^.]*$)/);
    const key = createPrivateKey({ key: RFC_KEY, format: 'jwk' });
    expect(signEdwards(signed, key)).to.equal(RFC_JWS);
    expect(isSignedEdwards(RFC_JWS, key)).to.equal(true);
    expect(isSignedEdwards(`${signed}A.${signature}`, key)).to.equal(false);

    const app = await startApp({ privateKey: RFC_KEY, routes: '/auth' });
    const { d: _, ...publicHalf } = RFC_KEY;
    expect((await app.get('/.well-known/jwks.json')).body.keys).to.eql([{ ...publicHalf, alg: 'EdDSA', use: 'sig' }]);
    // Its payload is no JSON, so it is no JWT.
    await app.refuses('422 INVALID_TOKEN', '/required', { token: RFC_JWS });
  });

  for (const algorithm of [undefined, ...NAMES]) {
    it(`writes what jose reads, and reads both names, with the algorithm ${algorithm}`, async () => {
      const app = await startApp({
        keys: [{ kid: 'Ģ"', privateKey: pem(pair.privateKey), algorithm }],
        routes: '/auth',
      });
      const ours = await app.auth.createAccessToken('Şule');
      const keySet = jose.createLocalJWKSet((await app.get('/.well-known/jwks.json')).body);
      const { payload, protectedHeader } = await jose.jwtVerify(ours, keySet, { currentDate: new Date(START) });
      expect([payload.sub, protectedHeader]).to.eql(['Şule', { typ: 'JWT', alg: algorithm ?? 'EdDSA', kid: 'Ģ"' }]);
      await app.admits('/required', { token: ours });
      for (const alg of NAMES) await app.admits('/required', { token: await byJose({}, { alg }) });
    });
  }

  it('refuses another key, another algorithm, and a changed or respelled token', async () => {
    const app = await startApp({ publicKey: pair.publicKey });
    const good = await byJose({}, { alg: 'EdDSA' });
    const [header, payload, signature] = good.split('.');
    const raw = Buffer.from(jwk(pair.publicKey).x, 'base64url');
    for (const token of [
      await byJose({}, { alg: 'EdDSA' }, generateKeyPairSync('ed25519').privateKey),
      foreignToken({ sub: 'ada' }, { key: raw }),
      `${encode({ alg: 'none' })}.${payload}.`,
      `${encode({ alg: 'Ed25519' })}.${payload}.${signature}`,
      `${header}.${encode({ sub: 'eve' })}.${signature}`,
      `${header}.${payload}.`,
      `${good}==`,
      `${good}.x`,
      `${good.slice(0, -3)}*${good.slice(-3)}`,
    ]) {
      await app.refuses('422 INVALID_TOKEN', '/required', { token });
    }

    await app.auth.revoke(good);
    const spareBitSet = good.slice(0, -1) + String.fromCharCode(good.charCodeAt(good.length - 1) + 1);
    await app.refuses('401 TOKEN_REVOKED', '/required', { token: spareBitSet });
  });

  it('is not taken for an HMAC secret of the same bytes', async () => {
    const { auth } = createAuth();
    expect((await rejection(auth.verify(await byJose({}, { alg: 'EdDSA' })))).message).to.include('algorithm');
  });

  it('works with key loaders', async () => {
    const { auth } = createAuth({
      loaders: {
        EncodeKeyLoader: { keyFor: () => pair.privateKey.export({ format: 'der', type: 'pkcs8' }) },
        DecodeKeyLoader: { keyFor: () => jwk(pair.publicKey, { alg: 'Ed25519' }) },
      },
    });
    const token = await auth.createAccessToken('ada');
    expect([headerOf(token).alg, (await auth.verify(token)).identity]).to.eql(['EdDSA', 'ada']);
  });

  for (const declared of [undefined, ...NAMES]) {
    it(`works for a provider whose key declares ${declared}`, async () => {
      const provider = await fakeProvider();
      provider.keys = [jwk(pair.publicKey, { kid: 'ed', alg: declared })];
      const tokens = await Promise.all(
        NAMES.map((alg) => byJose({ iss: provider.url, aud: 'api' }, { alg, kid: 'ed' })),
      );
      for (const algorithms of [undefined, ['EdDSA'], ['Ed25519']]) {
        const { auth } = createAuth({ providers: [provider.options({ algorithms })] });
        for (const token of tokens) expect((await auth.verify(token)).identity).to.equal('ada');
      }
      const { auth } = createAuth({ providers: [provider.options({ algorithms: ['RS256'] })] });
      expect(await codeOf(auth.verify(tokens[0]))).to.equal('INVALID_TOKEN');
    });
  }
});
