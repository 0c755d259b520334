import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import {
  Body,
  Get,
  getMetadataArgsStorage,
  JsonController,
  Middleware,
  Post,
  UploadedFile,
  UseBefore,
  useContainer,
} from 'routing-controllers';
import { AuthError, JwtRequired } from 'routing-controllers-jwt';
import { Container, Service } from 'typedi';
import { action, controllerWith, createAuth, serve, startApp } from '../support/app';
import { afterTest } from '../support/cleanup';
import { appWith, createServer, either, looking } from '../support/framework';

describe('the driver', () => {
  it('refuses before @UseBefore middleware, uploads and parameter validation', async () => {
    const seen = [];
    const watch = looking(({ state }) => seen.push(state.user));
    const fileFilter = (_request, _file, accept) => (seen.push('upload'), accept(null, true));
    @JsonController()
    @UseBefore(watch)
    class Uploads {
      @Post('/upload')
      @UseBefore(watch)
      @JwtRequired()
      upload(@UploadedFile('file', { options: { fileFilter } }) file) {
        return action({ size: file.size });
      }
      @Post('/body') @JwtRequired() body(@Body({ required: true }) _body) {
        return action();
      }
    }
    const { auth, admits, refuses } = await startApp({}, { controllers: [Uploads] });
    const upload = {
      method: 'POST',
      headers: { 'content-type': 'multipart/form-data; boundary=x' },
      body: '--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nabc\r\n--x--\r\n',
    };
    await refuses('401 UNAUTHORIZED', '/upload', upload);
    await refuses('401 UNAUTHORIZED', '/body', { method: 'POST' });
    expect(seen).to.eql([]);
    expect(await admits('/upload', { ...upload, token: await auth.createAccessToken('ada') })).to.eql({ size: 3 });
    expect(seen).to.eql(['ada', 'ada', 'upload']);
  });

  it('waits for a slow loader and a slow action', async () => {
    @JsonController()
    class Slow {
      @Get('/slow') @JwtRequired() slow() {
        return nextTurn().then(() => action({ slow: true }));
      }
    }
    const loaders = { UserLoader: { load: (identity) => nextTurn(identity) } };
    const { auth, admits } = await startApp({ loaders }, { controllers: [Slow] });
    expect(await admits('/slow', { token: await auth.createAccessToken('ada') })).to.eql({ slow: true });
  });

  it('lets two JwtAuths serve the same controllers', async () => {
    const [one, two] = [await startApp(), await startApp({ secret: 'x'.repeat(32), denyByDefault: true })];
    const token = await one.auth.createAccessToken('ada');
    await one.admits('/required', { token });
    await two.refuses('422 INVALID_TOKEN', '/required', { token });
    await one.admits('/open');
    await two.refuses('401 UNAUTHORIZED', '/open');
  });

  it('works with useContainer(Container) and an existing app', async () => {
    useContainer(Container);
    afterTest(() => useContainer(undefined));
    const controller = controllerWith({ '/me': [JwtRequired()] });
    Service()(controller);
    const { auth } = createAuth();
    const existing = appWith();
    expect(createServer(auth, { controllers: [controller] }, existing)).to.equal(existing);
    await (await serve(existing)).admits('/me', { token: await auth.createAccessToken('ada') });
  });

  it('leaves a preflight to the CORS layer, and keeps CORS headers on a refusal', async () => {
    const app = await startApp({ denyByDefault: true }, { cors: true, defaultErrorHandler: false });
    const origin = 'https://app.example';
    await app.refuses('204', '/open', {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'PUT' },
    });
    // The cors package takes every OPTIONS for a preflight.
    await app.refuses(either('401 UNAUTHORIZED', '204'), '/open', { method: 'OPTIONS', headers: { origin } });
    const { headers } = await app.refuses('401 UNAUTHORIZED', '/open', { headers: { origin } });
    expect(headers['access-control-allow-origin']).to.equal('*');
  });

  it('guards HEAD, and other spellings of a path', async () => {
    const { refuses } = await startApp();
    await refuses('401', '/required', { method: 'HEAD' });
    for (const path of ['/REQUIRED', '/required/']) await refuses('401 UNAUTHORIZED', path);
  });

  for (const defaultErrorHandler of [true, false]) {
    it(`renders an AuthError from an action or middleware (defaultErrorHandler: ${defaultErrorHandler})`, async () => {
      const refuse = () => {
        throw new AuthError('FORBIDDEN', 'Not yours');
      };
      const loaders = { AdditionalClaimsLoader: { claimsFor: () => Promise.reject(new Error('db password')) } };
      @JsonController()
      class Throws {
        @Get('/action') fromAction() {
          refuse();
        }
        @Get('/middleware') @UseBefore(refuse) fromMiddleware() {
          return action();
        }
        @Get('/loader') fromLoader() {
          return app.auth.createAccessToken('ada');
        }
      }
      @Middleware({ type: 'before' })
      class Global {
        use = looking(({ path }) => path === '/global' && refuse());
      }
      // Servers that list no middleware get every one that was ever declared.
      afterTest(() => getMetadataArgsStorage().middlewares.pop());
      const app = await startApp({ loaders }, { controllers: [Throws], middlewares: [Global], defaultErrorHandler });
      for (const path of ['/action', '/middleware', '/global']) {
        expect((await app.refuses('403 FORBIDDEN', path)).body).to.eql({ msg: 'Not yours', code: 'FORBIDDEN' });
      }
      expect((await app.refuses('500 INTERNAL_ERROR', '/loader')).text).not.to.include('password');
      expect(app.faults.map(String)).to.eql(['Error: db password']);
    });
  }

  it('warns of an action that a built-in route hides', async () => {
    @JsonController()
    class Hidden {
      @Post('/auth/logout') logout() {}
    }
    const { logs } = await startApp({ routes: '/auth' }, { controllers: [Hidden] });
    expect(logs.join()).to.include('Hidden.logout never runs');
  });
});
