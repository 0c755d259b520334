import { expect } from 'chai';
import * as rc from 'routing-controllers';
import * as lib from 'routing-controllers-jwt';
import { action, controllerWith, createAuth, serve } from '../support/app';
import { afterTest } from '../support/cleanup';
import { createServer } from '../support/framework';

const { CurrentIdentity, CurrentUser, FreshJwtRequired, JwtOptional, JwtRequired, RefreshJwtRequired, Roles } = lib;

async function serving(controllers, options = {}, serverOptions = {}) {
  const made = createAuth(options);
  return { ...made, ...(await serve(createServer(made.auth, { controllers, ...serverOptions }))) };
}

describe('a method’s rule', () => {
  it('can ask for an access token in a controller that takes refresh tokens', async () => {
    const Routes = controllerWith({ '/plain': [JwtRequired()], '/fresh': [FreshJwtRequired()] });
    RefreshJwtRequired()(Routes);
    const { auth, admits, refuses } = await serving([Routes]);
    for (const path of ['/plain', '/fresh']) {
      await admits(path, { token: await auth.createAccessToken('ada', { fresh: true }) });
      await refuses('422 INVALID_TOKEN', path, { token: await auth.createRefreshToken('ada') });
    }
  });

  it('keeps its controller’s demand for a fresh token', async () => {
    const Routes = controllerWith({ '/admin': [Roles('admin')] });
    FreshJwtRequired()(Routes);
    const { auth, admits, refuses } = await serving([Routes]);
    const admin = async (fresh) => ({ token: await auth.createAccessToken('ada', { roles: ['admin'], fresh }) });
    await refuses('401 FRESH_TOKEN_REQUIRED', '/admin', await admin(false));
    await admits('/admin', await admin(true));
  });

  it('owes nothing to response decorators', async () => {
    await (await serving([controllerWith({ '/open': [rc.ContentType('application/json')] })])).admits('/open');
  });
});

describe('an action’s parameters', () => {
  it('give the loaded user, and refuse a stranger where the user is required', async () => {
    @rc.JsonController()
    @JwtOptional()
    class Profile {
      @rc.Get('/ours') ours(@CurrentUser() user) {
        return action({ user });
      }
      @rc.Get('/theirs') theirs(@rc.CurrentUser({ required: true }) user) {
        return action({ user });
      }
    }
    const { auth, admits, refuses } = await serving([Profile], { loaders: { UserLoader: { load: (id) => ({ id }) } } });
    const token = await auth.createAccessToken('ada');
    for (const path of ['/ours', '/theirs']) expect(await admits(path, { token })).to.eql({ user: { id: 'ada' } });
    await refuses('401 UNAUTHORIZED', '/theirs');
  });

  it('come neither from an overridden signature nor from another controller’s method of that name', async () => {
    class _Unrelated {
      find(_first, @rc.QueryParam('role') _role) {}
    }
    class Base {
      find(@rc.QueryParam('id') _id, @rc.QueryParam('role') _role) {}
    }
    @rc.JsonController()
    class People extends Base {
      @rc.Get('/people') find(@CurrentIdentity() identity, role = 'guest') {
        return action({ identity, role });
      }
    }
    const { auth, admits } = await serving([People]);
    const token = await auth.createAccessToken('ada');
    expect(await admits('/people?id=bob&role=admin', { token })).to.eql({ identity: 'ada', role: 'guest' });
  });
});

describe('an app’s own routes and middleware', () => {
  @rc.JsonController('/auth')
  class Account {
    @rc.Post('/register') register() {}
    @rc.Put('/logout') settings(@rc.Body() body) {
      return action(body);
    }
  }

  it('are left alone when they share only a path or a method with a built-in route', async () => {
    const { admits, refuses, logs } = await serving([Account], { routes: '/auth' });
    expect(logs.join()).not.to.include('Account');
    expect(await admits('/auth/logout', { method: 'PUT', json: { idle: 5 } })).to.eql({ idle: 5 });
    await refuses('400', '/auth/logout', { method: 'PUT', body: '{', headers: { 'content-type': 'application/json' } });
  });

  it('are the only ones without the routes option', async () => {
    const { auth } = await serving([Account]);
    expect(auth.describeRoutes().map(({ path }) => path)).to.have.members(['/auth/register', '/auth/logout']);
  });

  it('may include a middleware class without a use method', async () => {
    @rc.Middleware({ type: 'before' })
    class OnlyErrors {
      error() {}
    }
    // A server built without a list of middlewares takes every one that was ever declared.
    afterTest(() => rc.getMetadataArgsStorage().middlewares.pop());
    await (await serving([controllerWith({ '/open': [] })], {}, { middlewares: [OnlyErrors] })).admits('/open');
  });
});
