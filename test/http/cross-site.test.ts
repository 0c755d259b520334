import { expect } from 'chai';
import { Authenticator, outcomeOf, startApp } from '../support/app';
import { trustProxy } from '../support/framework';
import { claimsOf } from '../support/jwt';

const credentials = { username: 'ada', password: 'correct' };
const cookieWith = (token) => `access_token_cookie=${token}`;

describe('a request that another site may have sent', () => {
  it('cannot log out by a cookie that only "locations" names', async () => {
    const { auth, post, admits, refuses, url } = await startApp({ routes: '/auth', locations: ['header', 'cookie'] });
    const cookie = cookieWith((await auth.sessions.start('ada')).accessToken);
    for (const foreign of [{ origin: 'https://other.example' }, { 'sec-fetch-site': 'cross-site' }]) {
      expect(outcomeOf(await post('/auth/logout', { headers: { cookie, ...foreign } }))).to.equal('401 CSRF_FAILED');
      await admits('/required', { headers: { cookie } });
    }
    expect((await post('/auth/logout', { headers: { cookie, origin: url } })).status).to.equal(200);
    await refuses('401 TOKEN_REVOKED', '/required', { headers: { cookie } });
  });

  it('is foreign when it reaches an https app from the same host’s http page', async () => {
    const { auth, server, post, url } = await startApp({ routes: '/auth', cookies: true, loaders: { Authenticator } });
    trustProxy(server);
    const logInFrom = async (origin) =>
      outcomeOf(await post('/auth/login', { json: credentials, headers: { origin, 'x-forwarded-proto': 'https' } }));
    expect(await logInFrom(url)).to.equal('401 CSRF_FAILED');
    expect(await auth.sessions.list('ada')).to.eql([]);
    expect(await logInFrom(url.replace('http', 'https'))).to.equal('200');
  });

  it('is our own when the browser says that the user began it', async () => {
    const { post } = await startApp({ routes: '/auth', cookies: true, loaders: { Authenticator } });
    const headers = { 'sec-fetch-site': 'none' };
    expect((await post('/auth/login', { json: credentials, headers })).status).to.equal(200);
  });

  for (const options of [{ cookies: true }, { locations: ['cookie'] }]) {
    it(`needs its own token’s CSRF value, except on safe methods, with ${JSON.stringify(options)}`, async () => {
      const { auth, admits, refuses } = await startApp(options);
      const [token, other] = [await auth.createAccessToken('ada'), await auth.createAccessToken('ada')];
      const cookie = cookieWith(token);
      const posting = (csrf) => ({ method: 'POST', headers: { cookie, 'x-csrf-token': csrf } });
      await admits('/required', posting(claimsOf(token).csrf));
      const wrong = await refuses('401 CSRF_FAILED', '/required', posting(claimsOf(other).csrf));
      const missing = await refuses('401 CSRF_FAILED', '/required', posting(''));
      expect(wrong.body.msg).not.to.equal(missing.body.msg);
      for (const method of ['HEAD', 'OPTIONS']) await admits('/required', { method, headers: { cookie } });
    });
  }
});
