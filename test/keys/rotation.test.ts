import { expect } from 'chai';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { codeOf, createAuth, MINUTE, SECRET, startApp, testClock } from '../support/app';
import { createServer, handlerOf } from '../support/framework';
import { listen } from '../support/http';
import { ecPair, headerOf, rsaPair } from '../support/jwt';

const JWKS = '/.well-known/jwks.json';

describe('key rotation', () => {
  const [old, next] = [
    { kid: 'old', ...rsaPair() },
    { kid: 'nëxt', ...ecPair() },
  ];

  it('signs with the first key that can, verifies with all, and refuses a removed one', async () => {
    const unnamed = await createAuth(rsaPair()).auth.createAccessToken('ada');
    const named = await createAuth({ keys: [{ kid: 'soon', publicKey: next.publicKey }, old] }).auth.createAccessToken(
      'ada',
    );
    expect([headerOf(unnamed).kid, headerOf(named).kid]).to.eql([undefined, 'old']);

    const { auth } = createAuth({ keys: [next, { kid: 'other', ...rsaPair('second') }, old] });
    const newest = await auth.createAccessToken('ada', { headers: { kid: 'old' } });
    expect(headerOf(newest)).to.include({ kid: 'nëxt', alg: 'ES256' });
    for (const jwt of [unnamed, named, newest]) await auth.verify(jwt);
    for (const jwt of [unnamed, named])
      expect(await codeOf(createAuth({ keys: [next] }).auth.verify(jwt))).to.equal('INVALID_TOKEN');
  });

  it('publishes public parts only, from which jose verifies our tokens', async () => {
    const { get, url } = await startApp({
      keys: [next, old, { kid: 'hmac', secret: SECRET }],
      routes: '/auth',
      denyByDefault: true,
    });
    const { body, headers } = await get(JWKS);
    expect(body.keys.map((key) => Object.keys(key).sort().join())).to.eql([
      'alg,crv,kid,kty,use,x,y',
      'alg,e,kid,kty,n,use',
    ]);
    expect(headers['cache-control']).to.equal('public, max-age=300');
    for (const key of [next, old]) {
      const jwt = await createAuth({ keys: [key], clock: Date.now }).auth.createAccessToken('ada');
      expect((await jwtVerify(jwt, createRemoteJWKSet(new URL(url + JWKS)))).payload.sub).to.equal('ada');
    }
  });

  it('refuses no valid request at another service, from publishing a key to retiring the old one', async () => {
    const clock = testClock();
    const names = { issuer: 'https://auth.example', audience: 'api' };
    let issuer, handle;
    const deploy = (keyOptions) => {
      issuer = createAuth({ ...names, ...keyOptions, clock, routes: '/auth' }).auth;
      handle = handlerOf(createServer(issuer, { controllers: [class {}] }));
    };
    const jwksUri = (await listen((request, response) => handle(request, response))) + JWKS;
    const service = await startApp({ providers: [{ ...names, jwksUri }], clock });
    const tokens = [];
    for (const keyOptions of [rsaPair(), { keys: [old, next] }, { keys: [next, old] }]) {
      deploy(keyOptions);
      tokens.push((await issuer.sessions.start('ada')).accessToken);
      for (const token of tokens) await service.admits('/required', { token });
      clock.advance(MINUTE);
    }
    deploy({ keys: [next] });
    clock.advance(10 * MINUTE);
    await service.refuses('422 INVALID_TOKEN', '/required', { token: tokens[0] });
    await service.admits('/required', { token: tokens[2] });
  });
});
