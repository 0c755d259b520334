import { expect } from 'chai';
import {
  Controller,
  ForbiddenError,
  Get,
  HttpError,
  InternalServerError,
  JsonController,
  NotFoundError,
} from 'routing-controllers';
import { Allow, AuthError } from 'routing-controllers-jwt';
import { action, Authenticator, createAuth, outcomeOf, serve, startApp } from '../support/app';
import { answering, appWith, createServer, either, express, webOf } from '../support/framework';

const credentials = { json: { username: 'ada', password: 'correct' } };
const throwing = (error) => () => {
  throw error;
};
const seen = ({ status, text, headers }) => [status, text, headers['content-type']];

describe('an HttpError from a check or a loader', () => {
  const notFound = throwing(new NotFoundError('No such widget'));

  for (const [kind, AsController] of Object.entries({ JsonController, Controller })) {
    for (const defaultErrorHandler of [true, false]) {
      it(`is answered as from the action (${kind}, defaultErrorHandler: ${defaultErrorHandler})`, async () => {
        @AsController()
        class Widgets {
          @Get('/action') fromAction() {
            notFound();
          }
          @Get('/allow') @Allow(notFound) fromAllow() {
            return action();
          }
          @Get('/issuing') fromLoaderInAction() {
            return auth.createAccessToken('ghost');
          }
        }
        const { auth } = createAuth({
          loaders: { AdditionalClaimsLoader: { claimsFor: (id) => (id === 'ghost' ? notFound() : {}) } },
        });
        const catching = (ctx, next) => next().catch((error) => ((ctx.body = 'ours'), (ctx.status = error.httpCode)));
        const server = createServer(
          auth,
          { controllers: [Widgets], defaultErrorHandler },
          appWith(...either([catching], [])),
        );
        if (express)
          server.use((error, _req, res, _next) => res.headersSent || res.status(error.httpCode).send('ours'));
        const { get, refuses, faults } = await serve(server);
        const expected = seen(await get('/action'));
        const token = await auth.createAccessToken('ada');
        for (const path of ['/allow', '/issuing']) expect(seen(await refuses('404', path, { token }))).to.eql(expected);
        expect(faults).to.eql([]);
      });
    }
  }

  it('refuses from any loader, also on a lenient route, in guard and at login', async () => {
    const closed = throwing(new ForbiddenError('Closed'));
    const loaders = { UserLoader: { load: closed }, Authenticator: { authenticate: closed } };
    const app = await startApp({ loaders, routes: '/auth' }, { development: false });
    const plain = await serve(
      appWith(
        webOf(app.auth).guard(),
        answering(() => action()),
      ),
    );
    const token = await app.auth.createAccessToken('ada');
    const responses = [
      await app.refuses('403', '/lenient', { token }),
      await plain.refuses('403', '/', { token }),
      await app.refuses('403', '/auth/login', { method: 'POST', ...credentials }),
    ];
    for (const { body } of responses) expect(body).to.eql({ name: 'ForbiddenError', message: 'Closed' });
  });

  it('stays private when it is a 5xx, or only looks like one', async () => {
    for (const error of [
      new InternalServerError('private'),
      new HttpError(200, 'private'),
      Object.assign(new Error('private'), { httpCode: 404 }),
    ]) {
      const { auth, refuses } = await startApp({ loaders: { UserLoader: { load: throwing(error) } } });
      const { text } = await refuses('500 INTERNAL_ERROR', '/required', { token: await auth.createAccessToken('ada') });
      expect(text).not.to.include('private');
    }
  });
});

describe('an error code of the app’s own', () => {
  const details = { resend: '/resend' };
  const unverified = throwing(new AuthError('EMAIL_UNVERIFIED', 'Verify your email', { status: 403, details }));

  for (const format of ['simple', 'envelope', 'problem']) {
    it(`comes in the ${format} format, and no route ignores it`, async () => {
      const loaders = { UserLoader: { load: unverified }, RequestHooks: { ignoreError: () => true } };
      const { auth, refuses, eventsNamed } = await startApp({ loaders, errors: { format } });
      const token = await auth.createAccessToken('ada');
      for (const path of ['/required', '/lenient']) {
        const { body } = await refuses('403 EMAIL_UNVERIFIED', path, { token });
        expect([body.msg ?? body.message ?? body.detail, body.details]).to.eql(['Verify your email', details]);
      }
      expect(eventsNamed('failure')[0]).to.include({ code: 'EMAIL_UNVERIFIED', status: 403 });
    });
  }

  it('sends no details but those of the option', async () => {
    const load = throwing(Object.assign(new AuthError('FORBIDDEN'), { details: 'private' }));
    const { auth, refuses } = await startApp({ loaders: { UserLoader: { load } } });
    const { body } = await refuses('403 FORBIDDEN', '/required', { token: await auth.createAccessToken('ada') });
    expect(body).to.have.keys('msg', 'code');
  });

  it('goes through ErrorLoader', async () => {
    const ErrorLoader = { respond: (error) => ({ body: [error.code, error.details] }) };
    const { post } = await startApp({
      routes: '/auth',
      loaders: { Authenticator: { authenticate: unverified }, ErrorLoader },
    });
    const { status, body, headers } = await post('/auth/login', credentials);
    expect(headers).not.to.have.property('www-authenticate');
    expect([status, body]).to.eql([403, ['EMAIL_UNVERIFIED', details]]);
  });

  it('needs a name, a message and the status of a refusal', () => {
    for (const args of [
      ['FORBIDEN'],
      ['MINE', 'Why'],
      ['MINE', '', { status: 403 }],
      ['MINE', 'Why', { status: 200 }],
      ['MINE', 'Why', { status: 600 }],
      ['a\nb', 'Why', { status: 403 }],
    ]) {
      expect(() => new AuthError(...args)).to.throw(TypeError, 'a message and a status');
    }
  });
});

describe('the login and refresh response loaders', () => {
  it('find the identity in ctx.state', async () => {
    const loader = { respond: (pair, ctx) => ({ body: { who: ctx.state.identity, next: pair.refreshToken } }) };
    const { post } = await startApp({
      routes: '/auth',
      loaders: { Authenticator, LoginResponseLoader: loader, RefreshResponseLoader: loader },
    });
    const login = await post('/auth/login', credentials);
    const refresh = await post('/auth/refresh', { json: { refresh_token: login.body.next } });
    expect([outcomeOf(refresh), login.body.who, refresh.body.who]).to.eql(['200', 'ada', 'ada']);
  });
});
