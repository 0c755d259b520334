import { expect } from 'chai';
import { Authenticator, createAuth, outcomeOf, serve, startApp } from '../support/app';
import { appWith, either, webOf } from '../support/framework';

const credentials = { username: 'ada', password: 'correct' };

describe('a request’s token', () => {
  it('is missing, not bad, in an empty header, a null field or an inherited name', async () => {
    const bare = await startApp({ header: { scheme: '' }, locations: ['header', 'body'] });
    await bare.refuses('401 UNAUTHORIZED', '/required', { headers: { authorization: '' } });
    await bare.refuses('401 UNAUTHORIZED', '/required', { method: 'POST', json: { access_token: null } });
    const inherited = await startApp({ locations: ['body'], body: { field: 'valueOf' } });
    await inherited.refuses('401 UNAUTHORIZED', '/required', { method: 'POST', json: {} });
  });

  it('is said to be absent after a lone scheme', async () => {
    const { refuses } = await startApp();
    const { body } = await refuses('422 INVALID_TOKEN', '/required', { headers: { authorization: 'Bearer' } });
    expect(body.msg).to.include('scheme');
  });

  it('needs its scheme when it is one of several credentials', async () => {
    const { auth, admits, refuses } = await startApp({ header: { scheme: ['Bearer', ''] } });
    const token = await auth.createAccessToken('ada');
    await admits('/required', { headers: { authorization: `Bearer ${token}, other` } });
    await refuses('401 UNAUTHORIZED', '/required', { headers: { authorization: `Basic YTpi, ${token}` } });
  });
});

describe('a login’s credentials', () => {
  it('may be in the headers, with an empty body', async () => {
    const authenticate = (_body, ctx) => ({ identity: ctx.get('x-user') });
    const { post } = await startApp({ routes: '/auth', loaders: { Authenticator: { authenticate } } });
    expect((await post('/auth/login', { body: '', headers: { 'x-user': 'ada' } })).status).to.equal(200);
  });

  it('may be of any type that the app has parsed', async () => {
    const { auth } = createAuth({ loaders: { Authenticator } });
    const parser = either(
      (ctx, next) => ((ctx.request.body = credentials), next()),
      (req, _res, next) => ((req.body = credentials), next()),
    );
    const { post } = await serve(appWith(parser, webOf(auth).handlers.login));
    expect((await post('/', { body: '<login/>', headers: { 'content-type': 'text/xml' } })).status).to.equal(200);
  });

  it('are refused in a form of more than 1 MiB', async () => {
    const { post, eventsNamed } = await startApp({ routes: '/auth', loaders: { Authenticator } });
    const response = await post('/auth/login', { form: { ...credentials, padding: 'x'.repeat(1 << 20) } });
    expect([response.body.code, eventsNamed('login')]).to.eql(['INVALID_REQUEST', []]);
  });

  it('meet a fault that names the Authenticator, if there is none or it gives a bare identity', async () => {
    for (const loaders of [{}, { Authenticator: { authenticate: () => 'ada' } }]) {
      const { post, faults } = await serve(appWith(webOf(createAuth({ loaders }).auth).handlers.login));
      expect(outcomeOf(await post('/', { json: credentials }))).to.equal('500 INTERNAL_ERROR');
      expect(faults[0].message).to.include('Authenticator');
    }
  });
});
