import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners, once } from 'node:events';
import { expect } from 'chai';
import { AuthError } from 'routing-controllers-jwt';
import { createAuth, HOUR, MINUTE, SECOND, startApp, times } from '../support/app';
import { afterTest } from '../support/cleanup';
import { down, viewOf } from '../support/faults';
import { eventually, STORES } from '../support/stores';

const interval = 0.01;

/** The timers of a watch keep no process alive, so this polls. */
async function reasonOf(signal) {
  await eventually(() => signal.aborted);
  expect(signal.reason).to.be.an.instanceOf(AuthError);
  return signal.reason.code;
}

async function watching(options = {}) {
  const store = Object.assign(viewOf(STORES.memory()), options.storeFlags);
  const { storeFlags: _, ...rest } = options;
  const app = createAuth({ store, ...rest });
  const pair = await app.auth.sessions.start('ada');
  const token = await app.auth.verify(pair.accessToken);
  /** Waits until the store has been asked so many more times, with `answer` in place of its own. */
  const checks = async (count, answer = (call) => call()) => {
    store.around = (method, call) => (method === 'areRevoked' ? (count--, answer(call)) : call());
    await eventually(() => count <= 0);
  };
  return { ...app, store, pair, token, checks, signal: app.auth.watch(token, { interval }) };
}

describe('watch', () => {
  const ENDINGS = {
    revoke: ({ auth, token }) => auth.revoke(token),
    end: ({ auth, pair }) => auth.sessions.end('ada', pair.sessionId),
    endAll: ({ auth }) => auth.sessions.endAll('ada'),
    'a reused refresh token': ({ auth, pair }) => auth.sessions.refresh(pair.refreshToken).catch(() => {}),
    'a login beyond sessions.max': ({ auth }) => auth.sessions.start('ada'),
  };
  for (const [name, end] of Object.entries(ENDINGS)) {
    it(`outlasts a refresh, and aborts at ${name}`, async () => {
      const app = await watching({ sessions: { max: 1 }, issuer: ['new', ''] });
      const bystander = app.auth.watch(await app.auth.verify(await app.auth.createAccessToken('bob')), { interval });
      await app.auth.sessions.refresh(app.pair.refreshToken);
      await app.checks(5);
      expect(app.signal.aborted).to.equal(false);
      await end(app);
      expect([await reasonOf(app.signal), bystander.aborted]).to.eql(['TOKEN_REVOKED', false]);
    });
  }

  it('aborts at expiry, after the leeway, even while the store is down', async () => {
    const { clock, signal, checks, store } = await watching({ leeway: 10 });
    clock.advance(HOUR + 9 * SECOND);
    await checks(3);
    expect(signal.aborted).to.equal(false);
    store.around = down;
    clock.advance(SECOND);
    expect(await reasonOf(signal)).to.equal('TOKEN_EXPIRED');
  });

  it('fires its event for a token that is dead already', async () => {
    const { auth, clock, token } = await watching();
    clock.advance(HOUR);
    const reasons = [];
    auth.watch(token, { interval }).addEventListener('abort', ({ target }) => reasons.push(target.reason.code));
    await eventually(() => reasons.length > 0);
    expect(reasons).to.eql(['TOKEN_EXPIRED']);
  });

  it('aborts for an API key that is revoked or expires, and not at endAll', async () => {
    let seen;
    const { auth, clock, admits } = await startApp({
      loaders: { RequestHooks: { success: (token) => (seen = token) } },
    });
    const signals = [];
    for (const options of [{}, { expiresIn: 60 }]) {
      await admits('/keyed', { token: (await auth.apiKeys.create('ada', { name: 'k', ...options })).key });
      signals.push(auth.watch(seen, { interval }));
    }
    await auth.sessions.endAll('ada');
    clock.advance(MINUTE);
    expect([await reasonOf(signals[1]), signals[0].aborted]).to.eql(['TOKEN_EXPIRED', false]);
    await auth.apiKeys.revokeAll('ada');
    expect(await reasonOf(signals[0])).to.equal('TOKEN_REVOKED');
  });

  it('asks the app’s blocklist too, and the store while that hangs', async () => {
    const answers = new Map();
    const TokenInBlocklistLoader = { isRevoked: ({ identity }) => answers.get(identity)?.() ?? false };
    const { auth, clock, signal, token } = await watching({ loaders: { TokenInBlocklistLoader } });
    const [listed, failing] = await times(2, async (index) =>
      auth.watch(await auth.verify(await auth.createAccessToken(index)), { interval }),
    );
    answers
      .set('ada', () => new Promise(() => {}))
      .set('0', () => true)
      .set('1', down);
    expect([await reasonOf(listed), failing.aborted]).to.eql(['TOKEN_REVOKED', false]);
    clock.advance(31 * SECOND);
    expect([await reasonOf(failing), signal.aborted]).to.eql(['AUTH_UNAVAILABLE', false]);
    await auth.revoke(token);
    expect(await reasonOf(signal)).to.equal('TOKEN_REVOKED');
  });

  for (const [name, answer] of Object.entries({ fails: down, 'gives no booleans': () => [] })) {
    it(`aborts once the store ${name} for 30 seconds on end`, async () => {
      const { clock, signal, checks } = await watching();
      for (let outage = 0; outage < 2; outage++) {
        await checks(3);
        await checks(3, answer);
        clock.advance(29 * SECOND);
        await checks(3, answer);
      }
      expect(signal.aborted).to.equal(false);
      clock.advance(2 * SECOND);
      expect(await reasonOf(signal)).to.equal('AUTH_UNAVAILABLE');
    });
  }

  it('takes neither a jump of the clock nor one failure after it for an outage', async () => {
    const { clock, signal, checks } = await watching();
    let failures = 1;
    clock.advance(10 * MINUTE);
    await checks(5, (call) => (failures-- > 0 ? down() : call()));
    expect(signal.aborted).to.equal(false);
  });

  it('checks many watches in few queries, and one at a time on a sharded store', async () => {
    for (const [isSharded, largest] of [
      [false, 500],
      [true, 1],
    ]) {
      const [store, sizes] = [STORES.memory(), []];
      const areRevoked = (queries) => (sizes.push(queries.length), store.areRevoked(queries));
      const { auth } = createAuth({ store: { ...viewOf(store), isSharded, areRevoked } });
      const tokens = await times(1200, async (index) => auth.verify(await auth.createAccessToken(index)));
      await auth.revoke(tokens[1100]);
      sizes.length = 0;
      const signals = tokens.map((token) => auth.watch(token, { interval: 0.2 }));
      await reasonOf(signals[1100]);
      expect([signals.filter(({ aborted }) => aborted).length, Math.max(...sizes)]).to.eql([1, largest]);
    }
  });

  it('stops by a signal, without aborting, and leaves no listener or query behind', async () => {
    const { auth, token, store, signal: control } = await watching();
    const other = await auth.verify(await auth.createAccessToken('bob'));
    const [stop, asked] = [new AbortController(), []];
    const signals = Array.from({ length: 20 }, () => auth.watch(other, { interval, signal: stop.signal }));
    expect(getEventListeners(stop.signal, 'abort')).to.have.length(1);
    stop.abort();
    signals.push(auth.watch(other, { interval, signal: stop.signal }));
    const { areRevoked } = store;
    store.areRevoked = (queries) => (asked.push(queries.length), areRevoked(queries));
    await Promise.all([auth.revoke(other), auth.revoke(token)]);
    await reasonOf(control);
    expect([signals.some(({ aborted }) => aborted), Math.max(...asked)]).to.eql([false, 1]);
    expect(getEventListeners(stop.signal, 'abort')).to.eql([]);

    const unused = new AbortController();
    await reasonOf(auth.watch(token, { interval, signal: unused.signal }));
    expect(getEventListeners(unused.signal, 'abort')).to.eql([]);
  });

  it('calls each listener in the context that began its watch', async () => {
    const [{ auth, token }, storage] = [await watching(), new AsyncLocalStorage()];
    afterTest(() => storage.disable());
    const seen = [];
    for (const name of ['first', 'second']) {
      storage.run(name, () => (auth.watch(token, { interval: 0.02 }).onabort = () => seen.push(storage.getStore())));
    }
    await auth.revoke(token);
    await eventually(() => seen.length === 2);
    expect(seen).to.eql(['first', 'second']);
  });

  it('aborts when the JwtAuth closes, and names a wrong argument', async () => {
    const { auth, token, signal } = await watching();
    for (const wrong of [token.raw, { ...token }, undefined]) expect(() => auth.watch(wrong)).to.throw('takes a Token');
    for (const wrong of [0, NaN, '1']) expect(() => auth.watch(token, { interval: wrong })).to.throw('"interval"');
    expect(() => auth.watch(token, { signal: new AbortController() })).to.throw('"signal"');
    await Promise.all([once(signal, 'abort'), auth.close()]);
    expect([signal.reason.code, await reasonOf(auth.watch(token, { interval }))]).to.eql(
      Array(2).fill('AUTH_UNAVAILABLE'),
    );
  });
});
