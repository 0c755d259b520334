import { expect } from 'chai';
import { codeOf, createAuth, DAY, HOUR, MINUTE, rejection, START, startApp, testClock, times } from '../support/app';
import { EVERY_STORE } from '../support/every-store';
import { createGate, down, viewOf } from '../support/faults';
import { eventually, STORES } from '../support/stores';

const create = (auth, options = {}, identity = 'ada') => auth.apiKeys.create(identity, { name: 'script', ...options });

for (const [name, open] of Object.entries(EVERY_STORE)) {
  describe(`API keys on ${name}`, () => {
    it('are listed, used and revoked', async function () {
      const { auth, clock, admits, refuses } = await startApp({ store: await open(this) });
      const shown = { name: `"Şule's" \n\0 <b>`, roles: ['admin'], scopes: ['read'] };
      const [one, two] = [await create(auth, shown), await create(auth, { expiresIn: '1d' })];
      const createdAt = new Date(START);
      expect(one.key).to.match(/^rcj_[\da-f]{100}$/);
      expect(await auth.apiKeys.list('ada')).to.eql([
        { id: one.id, ...shown, createdAt, lastUsedAt: null, expiresAt: null },
        {
          id: two.id,
          name: 'script',
          roles: [],
          scopes: [],
          createdAt,
          lastUsedAt: null,
          expiresAt: new Date(START + DAY),
        },
      ]);
      expect(await auth.sessions.list('ada')).to.eql([]);

      clock.advance(MINUTE);
      expect((await admits('/keyed-admin', { token: one.key })).identity).to.equal('ada');
      await eventually(async () => +(await auth.apiKeys.list('ada'))[0].lastUsedAt === START + MINUTE);
      expect([await auth.apiKeys.revoke('bob', one.id), await auth.sessions.end('ada', one.id)]).to.eql([false, false]);
      await auth.sessions.endAll('ada');
      await admits('/keyed', { token: one.key });

      expect((await times(3, () => auth.apiKeys.revoke('ada', one.id))).filter(Boolean)).to.eql([true]);
      await refuses('401 TOKEN_REVOKED', '/keyed', { token: one.key });
      clock.advance(HOUR);
      await refuses('401 TOKEN_REVOKED', '/keyed', { token: one.key });
      await admits('/keyed', { token: two.key });
    });

    it('are revoked all at once, which spares sessions, other users and later keys', async function () {
      const { auth, admits, refuses } = await startApp({ store: await open(this) });
      const spared = [(await auth.sessions.start('ada')).accessToken, (await create(auth, {}, 'bob')).key];
      for (let round = 0; round < 2; round++) {
        const [used, unused] = await times(2, () => create(auth));
        await admits('/keyed', { token: used.key });
        await auth.apiKeys.revokeAll('ada');
        for (const { key } of [used, unused]) await refuses('401 TOKEN_REVOKED', '/keyed', { token: key });
        expect(await auth.apiKeys.list('ada')).to.eql([]);
      }
      for (const token of spared) await admits('/keyed', { token });
    });

    it('stop at 100 live ones', async function () {
      const { auth, clock } = createAuth({ store: await open(this) });
      await create(auth, { expiresIn: 60 });
      const refused = (await times(103, () => create(auth).catch((error) => error))).filter(({ key }) => !key);
      expect(refused.map(({ code, message }) => [code, message.includes('100')])).to.eql(
        Array(4).fill(['INVALID_REQUEST', true]),
      );
      clock.advance(MINUTE);
      await create(auth);
      expect(await auth.apiKeys.list('ada')).to.have.length(100);
    });
  });
}

describe('API keys’ records', () => {
  it('last for decades, or expire exactly and then go', async () => {
    const store = STORES.memory();
    const { auth, clock, admits, refuses } = await startApp({ store, leeway: '5m' });
    const [lasting, brief] = [await create(auth), await create(auth, { expiresIn: 30 })];
    clock.advance(30_000 - 1);
    await admits('/keyed', { token: brief.key });
    clock.advance(1);
    await refuses('401 TOKEN_EXPIRED', '/keyed', { token: brief.key });
    expect((await auth.apiKeys.list('ada')).map(({ id }) => id)).to.eql([lasting.id]);
    await store.sweep(clock.advance(50 * 365 * DAY));
    await refuses('422 INVALID_TOKEN', '/keyed', { token: brief.key });
    await admits('/keyed', { token: lasting.key });
  });

  it('stay revoked in a cache after the store has forgotten them', async () => {
    const store = STORES.memory();
    const { auth, clock, admits, refuses } = await startApp({ store });
    const { id, key } = await create(auth);
    clock.advance(400 * DAY);
    await admits('/keyed', { token: key });
    await createAuth({ store, clock }).auth.apiKeys.revoke('ada', id);
    await store.sweep(clock());
    await refuses('401 TOKEN_REVOKED', '/keyed', { token: key });
    await store.sweep(clock.advance(31 * DAY));
    await refuses('422 INVALID_TOKEN', '/keyed', { token: key });
  });

  for (const cache of [undefined, false]) {
    it(`have lastUsedAt written once in five minutes by two servers, with cache ${cache}`, async () => {
      const [store, clock, written] = [viewOf(STORES.memory()), testClock(), []];
      const servers = await times(2, () => startApp({ store, clock, cache }));
      const { key } = await create(servers[0].auth);
      store.around = (method, call) => {
        const result = call();
        if (method === 'replaceSession' && result) written.push(clock() - START);
        return result;
      };
      for (let minute = 0; minute <= 10; minute++, clock.advance(MINUTE)) {
        await times(10, (index) => servers[index % 2].get('/keyed', { token: key }));
      }
      expect(written).to.eql([0, 5 * MINUTE, 10 * MINUTE]);
    });
  }

  it('neither delay nor fail a request for lastUsedAt, which cannot bring a key back', async () => {
    const [store, gate] = [viewOf(STORES.memory()), createGate()];
    const { auth, admits, logs } = await startApp({ store });
    const [failing, late] = await times(2, () => create(auth));
    store.around = (method, call) => (method === 'replaceSession' ? down() : call());
    await admits('/keyed', { token: failing.key });
    expect(logs.join()).to.include('lastUsedAt');

    let write;
    store.around = (method, call) => (method === 'replaceSession' ? (write = gate.pass().then(call)) : call());
    await admits('/keyed', { token: late.key });
    await auth.apiKeys.revoke('ada', late.id);
    gate.open();
    expect([await write, (await auth.apiKeys.list('ada')).map(({ id }) => id)]).to.eql([false, [failing.id]]);
  });

  it('let nobody in during an outage, and leave no key behind that nobody holds', async () => {
    const store = viewOf(STORES.memory());
    const { auth, admits, refuses } = await startApp({ store });
    const [used, unused] = await times(2, () => create(auth));
    await admits('/keyed', { token: used.key });
    store.around = down;
    for (const { key } of [used, unused]) await refuses('503 AUTH_UNAVAILABLE', '/keyed', { token: key });
    store.around = (method, call) => (method === 'createSession' ? (call(), down()) : call());
    expect(await codeOf(create(auth))).to.equal('AUTH_UNAVAILABLE');
    expect(await auth.apiKeys.list('ada')).to.have.length(2);
    await admits('/keyed', { token: unused.key });
  });

  it('are refused after revokeAll, even if the store’s list has lost them', async () => {
    const store = viewOf(STORES.memory());
    const { auth, refuses } = await startApp({ store });
    const { key } = await create(auth);
    const stored = await store.listSessions(Buffer.from(key.slice(4, 40), 'hex').toString('base64url'));
    store.around = (method, call) => (method === 'listSessions' ? [] : call());
    await auth.apiKeys.revokeAll('ada');
    store.heal();
    await store.createSession(stored[0]);
    await refuses('401 TOKEN_REVOKED', '/keyed', { token: key });
    expect(await auth.apiKeys.list('ada')).to.eql([]);
  });

  it('belong to their issuer, and outlast adding one', async () => {
    const store = STORES.memory();
    const [before, after, other] = await Promise.all(
      [undefined, ['a', ''], 'b'].map((issuer) => startApp({ store, issuer })),
    );
    const keys = [await create(before.auth), await create(after.auth)];
    for (const { key: token } of keys) {
      for (const side of [before, after]) await side.admits('/keyed', { token });
      await other.refuses('422 INVALID_TOKEN', '/keyed', { token });
    }
    expect([(await after.auth.apiKeys.list('ada')).length, await other.auth.apiKeys.list('ada')]).to.eql([2, []]);
    await before.auth.apiKeys.revokeAll('ada');
    for (const { key: token } of keys) {
      for (const side of [before, after]) await side.refuses('401 TOKEN_REVOKED', '/keyed', { token });
    }
  });

  it('end with a revokeAll that cannot list them, on a clock that is behind', async () => {
    const [store, clock] = [STORES.memory(), testClock()];
    const [before, after] = [
      createAuth({ store, clock }),
      await startApp({ store, issuer: ['a', ''], clock: () => clock() + HOUR }),
    ];
    for (let round = 0; round < 2; round++) {
      const { key: token } = await create(after.auth);
      await after.admits('/keyed', { token });
      await before.auth.apiKeys.revokeAll('ada');
      await after.refuses('401 TOKEN_REVOKED', '/keyed', { token });
    }
  });

  it('are revoked by their text, which must be exact', async () => {
    const { auth, admits, refuses } = await startApp();
    const { key } = await create(auth);
    for (const text of [`${key}\n`, `rcj_${'0'.repeat(100)}`])
      expect(await codeOf(auth.revoke(text))).to.equal('INVALID_TOKEN');
    await admits('/keyed', { token: key });
    for (let round = 0; round < 2; round++) await auth.revoke(key);
    await refuses('401 TOKEN_REVOKED', '/keyed', { token: key });
  });

  it('have lastUsedAt corrected after a use under a wrong clock', async () => {
    const { auth, clock, admits } = await startApp();
    const { key: token } = await create(auth);
    for (const jump of [365 * DAY, -365 * DAY]) {
      clock.advance(jump);
      await admits('/keyed', { token });
    }
    expect(+(await auth.apiKeys.list('ada'))[0].lastUsedAt).to.equal(START);
  });

  it('belong to their audience, as a JWT does', async () => {
    const store = STORES.memory();
    const apps = await Promise.all(
      [undefined, 'shop', 'admin', ['admin', 'shop', '']].map((audience) => startApp({ store, audience })),
    );
    const statusesOf = ({ key: token }) =>
      times(4, async (index) => (await apps[index].get('/keyed', { token })).status);
    expect(await statusesOf(await create(apps[0].auth))).to.eql([200, 422, 422, 200]);
    expect(await statusesOf(await create(apps[1].auth))).to.eql([422, 200, 422, 200]);
    expect(await codeOf(apps[2].auth.oneTime.peek('p', await apps[1].auth.oneTime.issue('p', 'ada')))).to.equal(
      'INVALID_TOKEN',
    );
  });

  it('are refused as revoked or expired, though the loader fails for their deleted owner', async () => {
    let isDeleted = false;
    const loaders = { AdditionalClaimsLoader: { claimsFor: () => (isDeleted ? down() : {}) } };
    const { auth, clock, admits, refuses } = await startApp({ loaders });
    const [revoked, expired, live] = [await create(auth), await create(auth, { expiresIn: 1 }), await create(auth)];
    await admits('/keyed', { token: revoked.key });
    await auth.apiKeys.revoke('ada', revoked.id);
    clock.advance(1000);
    isDeleted = true;
    await refuses('401 TOKEN_REVOKED', '/keyed', { token: revoked.key });
    await refuses('401 TOKEN_EXPIRED', '/keyed', { token: expired.key });
    await refuses('500 INTERNAL_ERROR', '/keyed', { token: live.key });
  });

  it('name what is wrong with an argument', async () => {
    const { auth } = createAuth();
    for (const [message, options] of [
      ...[undefined, '', 'x'.repeat(257), 5].map((name) => ['"name"', { name }]),
      ['"roles"', { roles: 'admin' }],
      ['"roles" must be at most 4 KiB', { roles: Array(1000).fill('admin') }],
      ['"scopes[0]"', { scopes: ['read write'] }],
      ['"expiresIn"', { expiresIn: -1 }],
      ['Unknown option "claims"', { claims: {} }],
    ]) {
      expect((await rejection(create(auth, options))).message).to.include(message);
    }
    expect((await rejection(auth.apiKeys.list(''))).message).to.include('identity');
    expect((await rejection(auth.apiKeys.revoke('ada', undefined))).message).to.include('id');
    expect([await auth.apiKeys.revoke('ada', '}:*'), await auth.apiKeys.list('ada')]).to.eql([false, []]);
  });
});
