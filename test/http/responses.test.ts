import { expect } from 'chai';
import Koa from 'koa';
import { AuthError } from 'routing-controllers-jwt';
import { createAuth, serve, startApp } from '../support/app';
import { itOnKoa } from '../support/framework';

const answering = (response) => startApp({ loaders: { UnauthorizedLoader: { respond: () => response } } });

describe('a loader’s response', () => {
  it('is a fault unless it is an object with a final status', async () => {
    for (const response of [undefined, 'no', ...[199, 600, 401.5, '401'].map((status) => ({ status, body: {} }))]) {
      const { refuses, faults } = await answering(response);
      await refuses('500 INTERNAL_ERROR', '/required');
      expect(faults[0].message).to.include('respond()');
    }
  });

  it('may be a status alone, or a null body', async () => {
    await (await answering({ status: 404 })).refuses('404', '/required');
    expect((await (await answering({ body: null })).refuses('401', '/required')).text).to.equal('null');
  });

  it('is sent as it is only for text or bytes with a type of their own', async () => {
    const textOf = async (response) => (await (await answering(response)).refuses('401', '/required')).text;
    const headers = { 'Content-Type': 'text/plain' };
    for (const body of ['no', Buffer.from('no')]) {
      expect(await textOf({ body, headers })).to.equal('no');
      expect(await textOf({ body })).to.equal(JSON.stringify(body));
    }
    expect(await textOf({ body: null, headers })).to.equal('null');
  });
});

describe('a refusal', () => {
  it('takes a configured message without a status, and a status without a message', async () => {
    const worded = await startApp({ errors: { messages: { UNAUTHORIZED: 'Log in first' } } });
    expect((await worded.refuses('401 UNAUTHORIZED', '/required')).body.msg).to.equal('Log in first');
    await (await startApp({ errors: { statuses: { UNAUTHORIZED: 404 } } })).refuses('404 UNAUTHORIZED', '/required');
  });

  it('holds on a lenient route when a loader forbids the caller', async () => {
    const loaders = { UserLoader: { load: () => Promise.reject(new AuthError('FORBIDDEN')) } };
    const { auth, refuses } = await startApp({ loaders });
    await refuses('403 FORBIDDEN', '/lenient', { token: await auth.createAccessToken('ada') });
  });

  itOnKoa('is an object to the app’s middleware, and the app’s own errors pass a guard', async () => {
    const { auth } = createAuth();
    const seen = [];
    const watch = (ctx, next) => next().then(() => seen.push(ctx.body.code));
    const { get } = await serve(
      new Koa()
        .use(watch)
        .use(auth.guard())
        .use((ctx) => ctx.throw(409)),
    );
    expect((await get('/')).status).to.equal(401);
    expect((await get('/', { token: await auth.createAccessToken('ada') })).status).to.equal(409);
    expect(seen).to.eql(['UNAUTHORIZED']);
  });

  it('must have a known code', () => {
    expect(() => new AuthError('toString')).to.throw(TypeError, 'FORBIDDEN');
  });
});
