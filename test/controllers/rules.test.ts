import { expect } from 'chai';
import { Get, JsonController } from 'routing-controllers';
import {
  Allow,
  CurrentIdentity,
  CurrentToken,
  CurrentUser,
  FreshJwtRequired,
  JwtOptional,
  JwtRequired,
  Public,
  RefreshJwtRequired,
  Roles,
  Scopes,
} from 'routing-controllers-jwt';
import { action, controllerWith, MINUTE, serve, startApp } from '../support/app';
import { appWith as bareApp, createServer, looking } from '../support/framework';
import { foreignToken } from '../support/jwt';

const appWith = (routes, options = {}) => startApp(options, { controllers: [controllerWith(routes)] });

describe('rules', () => {
  it('leaves a route with no rule open, unless denyByDefault', async () => {
    await (await startApp()).admits('/open');
    const app = await appWith({ '/bare': [], '/public': [Public()] }, { denyByDefault: true });
    await app.refuses('401 UNAUTHORIZED', '/bare');
    await app.admits('/bare', { token: await app.auth.createAccessToken('ada') });
    expect(await app.admits('/public', { token: 'junk' })).to.eql({ identity: null });
  });

  it('keeps access and refresh tokens apart', async () => {
    const { auth, admits, refuses } = await startApp();
    const [access, refresh] = [await auth.createAccessToken('ada'), await auth.createRefreshToken('ada')];
    expect(await admits('/required', { token: access })).to.eql({ identity: 'ada', user: 'ada' });
    await admits('/refresh', { token: refresh });
    await refuses('422 INVALID_TOKEN', '/required', { token: refresh });
    await refuses('422 INVALID_TOKEN', '/refresh', { token: access });
    await refuses('422 INVALID_TOKEN', '/required', { token: foreignToken({ sub: 'ada', type: 'reset' }) });
  });

  it('lets freshness run out, even for a cached token', async () => {
    const { auth, admits, refuses, clock } = await startApp();
    const [timed, always, never] = await Promise.all(
      ['5m', true, false].map((fresh) => auth.createAccessToken('ada', { fresh })),
    );
    await admits('/fresh', { token: timed });
    clock.advance(5 * MINUTE);
    await refuses('401 FRESH_TOKEN_REQUIRED', '/fresh', { token: timed });
    await refuses('401 FRESH_TOKEN_REQUIRED', '/fresh', { token: never });
    await refuses('401 FRESH_TOKEN_REQUIRED', '/fresh', { token: foreignToken({ sub: 'ada', fresh: '9999999999' }) });
    await admits('/fresh', { token: always });
  });

  it('treats no token as anonymous under @JwtOptional, and a bad one only with ignoreErrors', async () => {
    const { auth, admits, refuses } = await startApp();
    const expired = await auth.createAccessToken('ada', { expiresIn: -1 });
    expect(await admits('/optional')).to.eql({ identity: null });
    expect(await admits('/optional', { token: await auth.createAccessToken('ada') })).to.include({ identity: 'ada' });
    await refuses('401 TOKEN_EXPIRED', '/optional', { token: expired });
    expect(await admits('/lenient', { token: expired })).to.eql({ identity: null });
  });

  it('takes any one role of a decorator, and one from each of a stack', async () => {
    const { auth, admits, refuses } = await appWith({ '/': [Roles('a', 'b'), Roles('c')] });
    const withRoles = async (...roles) => ({ token: await auth.createAccessToken('ada', { roles }) });
    await admits('/', await withRoles('b', 'c'));
    await refuses('403 FORBIDDEN', '/', await withRoles('a', 'b'));
    await refuses('403 FORBIDDEN', '/', await withRoles('c'));
    await refuses('401 UNAUTHORIZED', '/');
  });

  it('compares whole roles, and reads a lone string as one role', async () => {
    const { admits, refuses } = await startApp();
    await admits('/admin', { token: foreignToken({ sub: 'ada', roles: 'admin' }) });
    for (const roles of ['superadmin', 'admin user', ['Admin'], [['admin']], { admin: true }]) {
      await refuses('403 FORBIDDEN', '/admin', { token: foreignToken({ sub: 'ada', roles }) });
    }
  });

  it('needs all scopes, from scope or scp, as a list or a string', async () => {
    const { auth, admits, refuses } = await startApp();
    await admits('/scoped', { token: await auth.createAccessToken('ada', { scopes: ['write', 'read'] }) });
    for (const claims of [{ scope: ['read', 'write'] }, { scp: 'x read write' }, { scp: ['read', 'write'] }]) {
      await admits('/scoped', { token: foreignToken({ sub: 'ada', ...claims }) });
    }
    await refuses('403 FORBIDDEN', '/scoped', { token: foreignToken({ sub: 'ada', scope: 'read write:all' }) });
  });

  it('admits by @Allow only on true', async () => {
    const { auth, admits, refuses } = await appWith({
      '/own/:id': [Allow(async (token, user, ctx) => ctx.params.id === token.identity && user === 'ada')],
      '/truthy': [Allow(() => 'yes')],
      '/broken': [Allow(() => Promise.reject(new Error('bug')))],
    });
    const token = await auth.createAccessToken('ada');
    await admits('/own/ada', { token });
    await refuses('403 FORBIDDEN', '/own/bob', { token });
    await refuses('403 FORBIDDEN', '/truthy', { token });
    await refuses('500 INTERNAL_ERROR', '/broken', { token });
  });

  it('skips the revocation check only where asked', async () => {
    const app = await appWith({ '/skip': [JwtRequired({ skipRevocationCheck: true })], '/check': [JwtRequired()] });
    const token = await app.auth.createAccessToken('ada');
    await app.auth.revoke(token);
    await app.admits('/skip', { token });
    await app.refuses('401 TOKEN_REVOKED', '/check', { token });
  });

  it('adds a method’s rules to its class’s, in any decorator order', async () => {
    @Roles('staff')
    @JsonController()
    class Layered {
      @Get('/a') @Scopes('read') @FreshJwtRequired() a() {
        return action();
      }
      @FreshJwtRequired() @Scopes('read') @Get('/b') b() {
        return action();
      }
      @Get('/refresh') @RefreshJwtRequired() refresh() {
        return action();
      }
      @Get('/public') @Public() open() {
        return action();
      }
      @Get('/optional') @JwtOptional() optional() {
        return action();
      }
    }
    const { auth, admits, refuses } = await startApp({}, { controllers: [Layered] });
    const full = { roles: ['staff'], scopes: ['read'], fresh: true };
    const lacking = async (part) => ({ token: await auth.createAccessToken('ada', { ...full, ...part }) });
    for (const path of ['/a', '/b']) {
      await admits(path, await lacking({}));
      await refuses('403 FORBIDDEN', path, await lacking({ roles: [] }));
      await refuses('403 FORBIDDEN', path, await lacking({ scopes: [] }));
      await refuses('401 FRESH_TOKEN_REQUIRED', path, await lacking({ fresh: false }));
    }
    await refuses('403 FORBIDDEN', '/refresh', { token: await auth.createRefreshToken('ada') });
    await admits('/refresh', { token: await auth.createRefreshToken('ada', { claims: { roles: ['staff'] } }) });
    await admits('/public');
    await admits('/optional', await lacking({ roles: [] }));
  });

  for (const loose of [Public(), JwtOptional({ ignoreErrors: true })]) {
    it('never lets a loose class loosen a method’s own rule', async () => {
      const controller = controllerWith({ '/admin': [Roles('admin')], '/other': [] });
      loose(controller);
      const { admits, refuses } = await startApp({ denyByDefault: true }, { controllers: [controller] });
      await refuses('401 UNAUTHORIZED', '/admin');
      await refuses('422 INVALID_TOKEN', '/admin', { token: 'junk' });
      await admits('/other');
    });
  }

  it('gives the caller to parameters, which imply a token unless the route is loose', async () => {
    @JsonController()
    class Parameters {
      @Get('/all')
      all(@CurrentToken() token, @CurrentUser() user, @CurrentIdentity() identity) {
        return action({ location: token.location, user, identity });
      }
      @Get('/public') @Public() open(@CurrentUser() user) {
        return action({ type: typeof user });
      }
    }
    const loaders = { UserLoader: { load: (id) => ({ id }) } };
    const { auth, admits, refuses } = await startApp({ loaders }, { controllers: [Parameters] });
    const token = await auth.createAccessToken(7);
    await refuses('401 UNAUTHORIZED', '/all');
    expect(await admits('/all', { token })).to.eql({ location: 'header', user: { id: '7' }, identity: '7' });
    const planting = bareApp(looking(({ state }) => (state.user = 'planted')));
    const planted = await serve(createServer(auth, { controllers: [Parameters] }, planting));
    expect(await planted.admits('/public', { token })).to.eql({ type: 'undefined' });
  });

  it('describes each route, in a form that cannot change what is enforced', async () => {
    const controllers = [controllerWith({ '/a/': [Roles('x', 'y'), Scopes('s'), FreshJwtRequired()], '/b': [] })];
    const { auth } = await startApp({ routes: '/auth' }, { controllers, routePrefix: '/api' });
    const routes = auth.describeRoutes();
    expect(routes.map(({ method, path, rule }) => `${method} ${path} ${rule.access}`)).to.eql([
      'POST /auth/refresh public',
      'POST /auth/logout public',
      'ALL /api/a required',
      'ALL /api/b open',
    ]);
    expect(routes[2].rule).to.deep.include({ roles: [['x', 'y']], scopes: ['s'], fresh: true });
    routes[2].rule.roles[0].push('z');
    expect(auth.describeRoutes()[2].rule.roles).to.eql([['x', 'y']]);
  });
});
