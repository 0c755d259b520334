import { expect } from 'chai';
import { MemoryStore } from 'routing-controllers-jwt';
import { codeOf, createAuth, outcomeOf, startApp, times } from '../support/app';
import { claimsOf, foreignToken } from '../support/jwt';
import { createGate, viewOf } from '../support/faults';
import { STORES } from '../support/stores';

const NEW = 'https://auth.example';

const ENDINGS = {
  'access token': (app, pair) => app.post('/auth/logout', { token: pair.accessToken }),
  'refresh token': (app, pair) => app.post('/auth/logout', { json: { refresh_token: pair.refreshToken } }),
  endAll: (app) => app.auth.sessions.endAll('ada'),
};

const deploy = (store, ...issuers) =>
  times(issuers.length, (i) => startApp({ store, issuer: issuers[i], routes: '/auth' }));

async function expectOver(apps, pair) {
  for (const app of apps) {
    await app.refuses('401 TOKEN_REVOKED', '/required', { token: pair.accessToken });
    expect(await codeOf(app.auth.sessions.refresh(pair.refreshToken))).to.equal('INVALID_REFRESH_TOKEN');
  }
}

describe('a deploy that changes the issuer', () => {
  it('takes a logout that finds the stand-in which another logout has just stored', async () => {
    const [shared, gate] = [new MemoryStore(), createGate()];
    const [first, second] = [viewOf(shared), viewOf(shared)].map((store) => ({
      store,
      ...createAuth({ store, issuer: [NEW, ''] }),
    }));
    const { sessionId } = await first.auth.sessions.start('ada');
    let standIn;
    const { createSession } = first.store;
    first.store.createSession = async (session) => ((standIn = session), await gate.pass(), createSession(session));
    const ending = first.auth.sessions.end('ada', sessionId);
    await gate.reached;
    let ends = 0;
    second.store.around = (method, call) => {
      const result = call();
      if (method === 'endSession' && ++ends === 2) shared.createSession(standIn);
      return result;
    };
    expect(await second.auth.sessions.end('ada', sessionId)).to.equal(false);
    gate.open();
    expect(await ending).to.equal(true);
  });

  for (const [name, createStore] of Object.entries(STORES)) {
    it(`carries sessions and logouts both ways when '' is listed, on ${name}`, async function () {
      const apps = await deploy(await createStore(this), undefined, [NEW, '']);
      for (const [starter, ender] of apps.flatMap((one) => apps.map((other) => [one, other]))) {
        for (const end of Object.values(ENDINGS)) {
          let pair = await starter.auth.sessions.start('ada');
          for (const app of [...apps, starter]) {
            await app.admits('/required', { token: pair.accessToken });
            pair = await app.auth.sessions.refresh(pair.refreshToken);
          }
          await end(ender, pair);
          await expectOver(apps, pair);
        }
        const jwt = await starter.auth.createAccessToken('ada');
        await ender.auth.revoke(jwt);
        for (const app of apps) await app.refuses('401 TOKEN_REVOKED', '/required', { token: jwt });
      }
    });

    it(`records a session’s end where a server that reads one owner looks, on ${name}`, async function () {
      const store = await createStore(this);
      const [old, both, next] = await deploy(store, undefined, [NEW, ''], NEW);
      // As version 0.1 does without an issuer.
      const firstOwnerOnly = Object.assign(viewOf(store), {
        areRevoked: ([first]) => store.areRevoked([first, first]),
      });
      const { auth: released } = createAuth({ store: firstOwnerOnly });
      const fresh = await both.auth.sessions.start('ada');
      const carried = await both.auth.sessions.refresh((await old.auth.sessions.start('ada')).refreshToken);
      await next.admits('/required', { token: carried.accessToken });
      for (const { sessionId } of [fresh, carried]) await times(3, () => both.auth.sessions.end('ada', sessionId));
      expect(await codeOf(released.verify(fresh.accessToken))).to.equal('TOKEN_REVOKED');
      await next.refuses('401 TOKEN_REVOKED', '/required', { token: carried.accessToken });
      expect(await both.auth.sessions.list('ada')).to.eql([]);
    });
  }

  it(`holds logouts on both sides without '' too`, async () => {
    const [old, next] = await deploy(new MemoryStore(), undefined, NEW);
    for (const [ender, end] of [
      ...Object.values(ENDINGS).map((each) => [next, each]),
      [old, ENDINGS['access token']],
      [old, ENDINGS['refresh token']],
    ]) {
      const pair = await next.auth.sessions.start('ada');
      await old.admits('/required', { token: pair.accessToken });
      await end(ender, pair);
      await expectOver([old, next], pair);
    }
  });

  it('ends an old session at logout, though it cannot refresh it', async () => {
    const [old, next] = await deploy(new MemoryStore(), undefined, NEW);
    const pair = await old.auth.sessions.start('ada');
    expect(await codeOf(next.auth.sessions.refresh(pair.refreshToken))).to.equal('INVALID_REFRESH_TOKEN');
    expect(outcomeOf(await ENDINGS['access token'](next, pair))).to.equal('422 INVALID_TOKEN');
    expect(outcomeOf(await ENDINGS['refresh token'](next, pair))).to.equal('200');
    await expectOver([old], pair);
  });

  it(`ends a carried session by its access token after '' is dropped`, async () => {
    const [old, both, next] = await deploy(new MemoryStore(), undefined, [NEW, ''], NEW);
    const pair = await both.auth.sessions.refresh((await old.auth.sessions.start('ada')).refreshToken);
    await ENDINGS['access token'](next, pair);
    await expectOver([both, next], pair);
  });

  it('holds an endAll of the old name for tokens of the new', async () => {
    const [old, renamed] = await deploy(new MemoryStore(), 'old', [NEW, 'old']);
    const pair = await renamed.auth.sessions.start('ada');
    await old.auth.sessions.endAll('ada');
    await expectOver([renamed], pair);
  });

  it('lets no third issuer refresh a session that it shares with the old side', async () => {
    const [both, third] = await deploy(new MemoryStore(), [NEW, ''], 'third');
    const { refreshToken } = await both.auth.sessions.start('ada');
    expect(await codeOf(third.auth.sessions.refresh(refreshToken))).to.equal('INVALID_REFRESH_TOKEN');
  });

  it('keeps apart two apps of which one has no issuer', async () => {
    const apps = await deploy(new MemoryStore(), undefined, NEW);
    for (const [one, other] of [apps, [...apps].reverse()]) {
      const pair = await one.auth.sessions.start('ada');
      expect(await codeOf(other.auth.sessions.refresh(pair.refreshToken))).to.equal('INVALID_REFRESH_TOKEN');
      await other.auth.sessions.endAll('ada');
      await one.admits('/required', { token: (await one.auth.sessions.refresh(pair.refreshToken)).accessToken });
    }
  });

  it(`never writes '', nor accepts it as a claim or alone`, async () => {
    const { auth, refuses } = await startApp({ issuer: ['', NEW] });
    expect(claimsOf((await auth.sessions.start('ada')).accessToken).iss).to.equal(NEW);
    for (const iss of ['', 'other'])
      await refuses('422 INVALID_TOKEN', '/required', { token: foreignToken({ sub: 'ada', iss }) });
    expect(() => createAuth({ issuer: [''] })).to.throw('"issuer"');
  });
});

describe('logout', () => {
  it('does not answer 200 while the session lives', async () => {
    const store = viewOf(new MemoryStore());
    const [app] = await deploy(store, undefined);
    const pair = await app.auth.sessions.start('ada');
    const madeUp = { refreshToken: pair.refreshToken.slice(0, 60) + 'A'.repeat(48) };
    expect(outcomeOf(await ENDINGS['refresh token'](app, madeUp))).to.equal('401 INVALID_REFRESH_TOKEN');
    store.around = (method, call) => (method === 'endSession' ? undefined : call());
    for (const kind of ['access token', 'refresh token']) {
      expect(outcomeOf(await ENDINGS[kind](app, pair))).to.equal('503 AUTH_UNAVAILABLE');
    }
    await app.auth.sessions.refresh(pair.refreshToken);
  });
});
