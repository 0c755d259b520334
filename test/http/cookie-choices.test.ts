import { expect } from 'chai';
import { AuthError } from 'routing-controllers-jwt';
import { createAuth, outcomeOf, serve, startApp } from '../support/app';
import { answering, appWith, webOf } from '../support/framework';
import { claimsOf } from '../support/jwt';

async function cookiesSetBy(auth, tokens) {
  const { post } = await serve(appWith(answering((_state, target) => webOf(auth).setCookies(target, tokens))));
  return (await post('/')).cookies;
}

describe('the cookie options', () => {
  it('give cookies that end with the browser for maxAge: false', async () => {
    const { auth } = createAuth({ cookies: { maxAge: false } });
    const cookies = await cookiesSetBy(auth, await auth.sessions.start('ada'));
    expect(cookies.access_token_cookie.line).not.to.match(/Max-Age|Expires/);
  });

  it('give neither a CSRF claim nor a CSRF cookie for csrf: false', async () => {
    const { auth } = createAuth({ cookies: { csrf: false } });
    expect(claimsOf(await auth.createAccessToken('ada'))).not.to.have.property('csrf');
    const accessToken = await createAuth({ cookies: true }).auth.createAccessToken('ada');
    expect((await cookiesSetBy(auth, { accessToken })).csrf_access_token?.value ?? '').to.equal('');
  });

  it('refuse a token that was not awaited', () => {
    const { auth } = createAuth({ cookies: true });
    expect(() => auth.setCookies({}, { accessToken: Promise.resolve('') })).to.throw(TypeError, 'accessToken');
  });

  it('leave the refresh cookie unread for refresh: false', async () => {
    const { auth, post, eventsNamed } = await startApp({ routes: '/auth', cookies: { refresh: false } });
    const cookie = `refresh_token_cookie=${(await auth.sessions.start('ada')).refreshToken}`;
    expect(outcomeOf(await post('/auth/refresh', { headers: { cookie } }))).to.equal('400 INVALID_REQUEST');
    expect(eventsNamed('refresh')).to.eql([]);
  });

  it('let sendAuthorization echo only a cookie that scripts can read anyway', async () => {
    const { auth, get } = await startApp({ cookies: { httpOnly: false }, sendAuthorization: true });
    const [access, refresh] = [await auth.createAccessToken('ada'), await auth.createRefreshToken('ada')];
    const headers = { cookie: `access_token_cookie=${access}; refresh_token_cookie=${refresh}` };
    expect((await get('/required', { headers })).headers.authorization).to.equal(`Bearer ${access}`);
    const response = await get('/refresh', { headers });
    expect([response.status, response.headers.authorization]).to.eql([200, undefined]);
  });
});

describe('the cookies of a live session', () => {
  const lookalike = (code) => Object.assign(new Error('from another library'), { code });

  it('outlast a refresh that fails for another reason than its token', async () => {
    let thrown;
    const loaders = { UserLoader: { load: () => Promise.reject(thrown) } };
    const { auth, post } = await startApp({ routes: '/auth', cookies: true, loaders });
    const headers = { cookie: `refresh_token_cookie=${(await auth.sessions.start('ada')).refreshToken}` };
    for (const [error, outcome] of [
      [new AuthError('AUTH_UNAVAILABLE'), '503 AUTH_UNAVAILABLE'],
      [lookalike('INVALID_REFRESH_TOKEN'), '500 INTERNAL_ERROR'],
    ]) {
      thrown = error;
      const response = await post('/auth/refresh', { headers });
      expect([outcomeOf(response), response.cookies]).to.eql([outcome, {}]);
    }
  });

  it('outlast a logout whose key loader fails', async () => {
    const loaders = { DecodeKeyLoader: { keyFor: () => Promise.reject(lookalike('INVALID_TOKEN')) } };
    const { auth, post } = await startApp({ routes: '/auth', cookies: true, loaders });
    const response = await post('/auth/logout', { token: (await auth.sessions.start('ada')).accessToken });
    expect([outcomeOf(response), response.cookies]).to.eql(['500 INTERNAL_ERROR', {}]);
  });
});
