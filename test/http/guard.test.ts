import NewRouter from '@koa/router';
import { expect } from 'chai';
import OldRouter from 'koa-router';
import { AuthError } from 'routing-controllers-jwt';
import { action, createAuth, serve, SECRET } from '../support/app';
import { answering, appWith, either, express, webOf } from '../support/framework';

const answer = answering((state) => action({ user: state.user ?? null }));

describe('guard', () => {
  for (const [name, Router] of Object.entries(
    either({ 'koa-router': OldRouter, '@koa/router': NewRouter }, { Express: express?.Router }),
  )) {
    it(`enforces each option with ${name}`, async () => {
      const { auth } = createAuth();
      const web = webOf(auth);
      const router = new Router()
        .get('/plain', web.guard(), answer)
        .get('/optional', web.guard({ optional: true }), answer)
        .get('/fresh', web.guard({ fresh: true }), answer)
        .get('/refresh', web.guard({ refresh: true }), answer)
        .get('/roles', web.guard({ roles: ['a', 'b'] }), answer)
        .get('/scopes', web.guard({ scopes: ['a', 'b'] }), answer)
        .get('/own/:id', web.guard({ allow: (token, _user, ctx) => ctx.params.id === token.identity }), answer)
        .post('/body', web.guard({ locations: ['body'] }), answer)
        .get('/throws', web.guard(), () => {
          throw new AuthError('FORBIDDEN');
        });
      const { admits, refuses } = await serve(express ? appWith(router, web.errorHandler) : appWith(router.routes()));
      const token = await auth.createAccessToken('ada', { roles: ['b'], scopes: ['b'] });

      await refuses('401 UNAUTHORIZED', '/plain');
      expect(await admits('/plain', { token })).to.eql({ user: 'ada' });
      expect(await admits('/optional')).to.eql({ user: null });
      await refuses('401 FRESH_TOKEN_REQUIRED', '/fresh', { token });
      await refuses('422 INVALID_TOKEN', '/refresh', { token });
      await admits('/roles', { token });
      await refuses('403 FORBIDDEN', '/roles', { token: await auth.createAccessToken('bob') });
      await refuses('403 FORBIDDEN', '/scopes', { token });
      await admits('/own/ada', { token });
      await refuses('403 FORBIDDEN', '/own/bob', { token });
      await admits('/body', { method: 'POST', json: { access_token: token } });
      await refuses('401 UNAUTHORIZED', '/body', { method: 'POST', token });
      await refuses('403 FORBIDDEN', '/throws', { token });
    });
  }

  it('refuses options that would guard less than they seem to', () => {
    const { auth } = createAuth();
    expect(() => auth.guard({ role: 'admin' })).to.throw('Unknown option "role"');
    expect(() => auth.guard({ roles: [] })).to.throw('"roles"');
    expect(() => auth.guard({ roles: undefined })).to.throw('"roles"');
    expect(() => auth.guard({ optional: true, roles: ['a'] })).to.throw('"optional"');
  });

  it('asks each loader once, in order, however many guards a request passes', async () => {
    const calls = [];
    const note = (name, result) => async () => (calls.push(name), result);
    const loaders = {
      RequestHooks: { skip: note('skip', false), before: note('before'), success: note('success') },
      DecodeKeyLoader: { keyFor: note('key', SECRET) },
      TokenInBlocklistLoader: { isRevoked: note('blocklist', false) },
      ClaimsVerificationLoader: { verify: note('claims', true) },
      UserLoader: { load: note('user', 'ada') },
      Authorizer: { authorize: note('authorizer', true) },
    };
    const { auth } = createAuth({ loaders });
    const guards = [{ allow: note('allow', true) }, { roles: ['a'] }].map((options) => webOf(auth).guard(options));
    const { admits, refuses } = await serve(appWith(...guards, answer));
    const token = await auth.createAccessToken('ada', { roles: ['a'] });
    const order = ['skip', 'before', 'key', 'blocklist', 'claims', 'user', 'allow', 'authorizer', 'success'];
    await admits('/', { token });
    await admits('/', { token });
    expect(calls).to.eql([...order, ...order]);
    await refuses('403 FORBIDDEN', '/', { token: await auth.createAccessToken('ada') });
  });
});
