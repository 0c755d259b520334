import { expect } from 'chai';
import { codeOf, createAuth, DAY, HOUR, MINUTE, rejection, startApp, testClock, times } from '../support/app';
import { EVERY_STORE } from '../support/every-store';
import { createGate, down, viewOf } from '../support/faults';
import { STORES } from '../support/stores';

const outcome = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code ?? error,
  );
const peeked = (auth, tokens) => Promise.all(tokens.map((token) => outcome(auth.oneTime.peek('reset', token))));

for (const [name, open] of Object.entries(EVERY_STORE)) {
  describe(`one-time tokens on ${name}`, () => {
    it('can be peeked at often, and redeemed once', async function () {
      const { auth } = createAuth({ store: await open(this) });
      const [identity, data] = [`Şule "\n{*}`, { next: '/home', text: '李\0\ud800' }];
      const token = await auth.oneTime.issue('reset', identity, { data });
      expect(token).to.match(/^[\da-f]{100}$/);
      expect(await times(2, () => auth.oneTime.peek('reset', token))).to.eql(Array(2).fill({ identity, data }));
      expect(await auth.sessions.list(identity)).to.eql([]);
      const results = await Promise.allSettled(Array.from({ length: 20 }, () => auth.oneTime.redeem('reset', token)));
      expect(results.flatMap(({ value }) => value ?? [])).to.eql([{ identity, data }]);
      expect(results.flatMap(({ reason }) => reason?.code ?? [])).to.eql(Array(19).fill('INVALID_TOKEN'));
      expect(await peeked(auth, [token])).to.eql(['INVALID_TOKEN']);
    });

    it('end the others of that purpose and identity, with one winner among them', async function () {
      const { auth } = createAuth({ store: await open(this) });
      const spared = [await auth.oneTime.issue('verify', 'ada'), await auth.oneTime.issue('reset', 'bob')];
      for (const racers of [[0], [3], [0, 1, 2, 3], [1, 2]]) {
        const tokens = await times(4, (index) => auth.oneTime.issue('reset', 'ada', { expiresIn: 60 + (index % 3) }));
        const results = await Promise.all(racers.map((index) => outcome(auth.oneTime.redeem('reset', tokens[index]))));
        expect(results.filter((each) => each !== 'INVALID_TOKEN')).to.eql(['ok']);
        expect(await peeked(auth, tokens)).to.eql(Array(4).fill('INVALID_TOKEN'));
      }
      expect((await auth.oneTime.redeem('verify', spared[0])).identity).to.equal('ada');
      expect((await auth.oneTime.redeem('reset', spared[1])).identity).to.equal('bob');
    });

    it('keep the newest ten, within one millisecond too', async function () {
      const { auth } = createAuth({ store: await open(this) });
      const other = await auth.oneTime.issue('verify', 'ada');
      const tokens = await times(13, () => auth.oneTime.issue('reset', 'ada'));
      expect((await auth.oneTime.peek('verify', other)).identity).to.equal('ada');
      expect(await peeked(auth, tokens)).to.eql([...Array(3).fill('INVALID_TOKEN'), ...Array(10).fill('ok')]);
    });

    it('end with endAll, and only if they came before it', async function () {
      const { auth } = createAuth({ store: await open(this) });
      const tokens = [];
      for (let round = 0; round < 3; round++) {
        await auth.sessions.endAll(round === 0 ? 'bob' : 'ada');
        tokens.push(await auth.oneTime.issue('reset', 'ada'));
        expect(await peeked(auth, tokens)).to.eql([...Array(round).fill('INVALID_TOKEN'), 'ok']);
      }
    });
  });
}

describe('one-time tokens', () => {
  it('expire after 15 minutes unless told, and their records go', async () => {
    const store = STORES.memory();
    const { auth, clock } = createAuth({ store, leeway: '5m' });
    const tokens = [await auth.oneTime.issue('reset', 1), await auth.oneTime.issue('reset', 1, { expiresIn: '1h' })];
    clock.advance(15 * MINUTE - 1);
    expect(await peeked(auth, tokens)).to.eql(['ok', 'ok']);
    clock.advance(1);
    expect(await peeked(auth, tokens)).to.eql(['INVALID_TOKEN', 'ok']);
    expect(await codeOf(auth.oneTime.redeem('reset', tokens[0]))).to.equal('INVALID_TOKEN');
    expect(await auth.oneTime.peek('reset', tokens[1])).to.eql({ identity: '1', data: undefined });

    const owner = Buffer.from(tokens[0].slice(0, 36), 'hex').toString('base64url');
    expect(store.listSessions(owner)).to.have.length(2);
    await store.sweep(clock() + HOUR);
    expect(store.listSessions(owner)).to.eql([]);
  });

  it('do not let expired ones push out a live one', async () => {
    const { auth, clock } = createAuth();
    const long = await auth.oneTime.issue('reset', 'ada', { expiresIn: '1d' });
    await times(9, () => auth.oneTime.issue('reset', 'ada'));
    clock.advance(HOUR);
    expect(await peeked(auth, [long, await auth.oneTime.issue('reset', 'ada')])).to.eql(['ok', 'ok']);
  });

  it('pass for nothing else, and nothing else passes for them', async () => {
    const { auth, refuses, post } = await startApp({ routes: '/auth' });
    const token = await auth.oneTime.issue('api-key', 'ada');
    for (const spelling of [token, `rcj_${token}`]) {
      for (const path of ['/required', '/keyed']) await refuses('422 INVALID_TOKEN', path, { token: spelling });
      expect((await post('/auth/refresh', { json: { refresh_token: spelling } })).status).to.equal(401);
    }
    const [pair, { key }] = [await auth.sessions.start('ada'), await auth.apiKeys.create('ada', { name: 'k' })];
    const changed = token.slice(0, -1) + (token.endsWith('0') ? '1' : '0');
    const strangers = [
      pair.accessToken,
      pair.refreshToken,
      key,
      key.slice(4),
      changed,
      `${token}\n`,
      token.toUpperCase(),
    ];
    for (const other of [...strangers, '', undefined, [token], 'a'.repeat(1e6)]) {
      expect(await codeOf(auth.oneTime.redeem('api-key', other))).to.equal('INVALID_TOKEN');
    }
    expect(await codeOf(auth.oneTime.redeem('reset', token))).to.equal('INVALID_TOKEN');
    expect((await auth.oneTime.redeem('api-key', token)).identity).to.equal('ada');
  });

  it('belong to their issuer, and outlast adding or renaming it', async () => {
    const store = STORES.memory();
    const on = (issuer) => createAuth({ store, issuer }).auth;
    const tokens = await Promise.all([undefined, ['a', ''], 'a'].map((each) => on(each).oneTime.issue('reset', 'ada')));
    expect(await peeked(on(undefined), tokens)).to.eql(['ok', 'ok', 'INVALID_TOKEN']);
    expect(await peeked(on(['b', 'a', '']), tokens)).to.eql(['ok', 'ok', 'ok']);
    expect(await peeked(on('b'), tokens)).to.eql(Array(3).fill('INVALID_TOKEN'));
    await on(['b', 'a', '']).oneTime.redeem('reset', tokens[2]);
    expect(await peeked(on(['a', '']), tokens)).to.eql(Array(3).fill('INVALID_TOKEN'));
  });

  it('do not rest on two servers’ clocks', async () => {
    const [store, clock] = [STORES.memory(), testClock()];
    const [ahead, behind] = [DAY, 0].map((offset) => createAuth({ store, clock: () => clock() + offset }).auth);
    const issue = (auth) => auth.oneTime.issue('reset', 'ada', { expiresIn: '9d' });
    const early = await times(10, () => issue(ahead));
    expect(await peeked(ahead, [await issue(behind), early[0], early[1]])).to.eql(['ok', 'INVALID_TOKEN', 'ok']);
    await behind.sessions.endAll('ada');
    expect(await peeked(ahead, [early[9]])).to.eql(['INVALID_TOKEN']);
    await ahead.sessions.endAll('ada');
    const late = [await issue(behind), await issue(ahead)];
    expect(await peeked(ahead, late)).to.eql(['ok', 'ok']);
    clock.advance(HOUR);
    late.push(await issue(ahead));
    await behind.sessions.endAll('ada');
    expect(await peeked(ahead, late)).to.eql(Array(3).fill('INVALID_TOKEN'));
  });

  it('have one winner when a second token is redeemed while the first ends the others', async () => {
    for (const [first, second] of [
      [0, 1],
      [0, 2],
      [2, 0],
      [1, 0],
    ]) {
      for (const pauseAt of [1, 2, 3]) {
        const [store, gate] = [STORES.memory(), createGate()];
        const view = viewOf(store);
        const [slow, quick] = [view, store].map((each) => createAuth({ store: each }).auth);
        const tokens = await times(3, (index) => quick.oneTime.issue('reset', 'ada', { expiresIn: 60 + index }));
        let ends = 0;
        view.around = (method, call) =>
          method === 'endSession' && ++ends >= pauseAt ? gate.pass().then(call) : call();
        const paused = outcome(slow.oneTime.redeem('reset', tokens[first]));
        await gate.reached;
        const overtaking = await outcome(quick.oneTime.redeem('reset', tokens[second]));
        gate.open();
        expect([await paused, overtaking].sort()).to.eql(['INVALID_TOKEN', 'ok']);
      }
    }
  });

  it('have a winner when two expire together, and one is ended just after its holder has read it', async () => {
    for (const [first, second] of [
      [0, 1],
      [1, 0],
    ]) {
      const [store, listing, ending] = [STORES.memory(), createGate(), createGate()];
      const views = [viewOf(store), viewOf(store)];
      const [one, two] = views.map((view) => createAuth({ store: view }).auth);
      const tokens = await times(2, () => one.oneTime.issue('reset', 'ada'));
      let ends = 0;
      views[0].around = (method, call) => (method === 'listSessions' ? listing.pass().then(call) : call());
      views[1].around = (method, call) => (method === 'endSession' && ++ends === 2 ? ending.pass().then(call) : call());
      const results = [
        outcome(one.oneTime.redeem('reset', tokens[first])),
        outcome(two.oneTime.redeem('reset', tokens[second])),
      ];
      await Promise.all([listing.reached, ending.reached]);
      listing.open();
      await results[0];
      ending.open();
      expect((await Promise.all(results)).sort()).to.eql(['INVALID_TOKEN', 'ok']);
    }
  });

  it('do not queue up behind a flood for one identity', async () => {
    const store = viewOf(STORES.memory());
    const { auth } = createAuth({ store });
    let writes = 0;
    store.around = (method, call) => (method === 'createSession' && writes++, call());
    const tokens = await times(1000, () => auth.oneTime.issue('reset', 'ada'));
    expect([writes, new Set(tokens).size]).to.eql([11, 1000]);
    expect(await peeked(auth, tokens)).to.eql([...Array(990).fill('INVALID_TOKEN'), ...Array(10).fill('ok')]);
  });

  it('end with an endAll that cannot list them, such as that of version 0.1', async () => {
    const store = viewOf(STORES.memory());
    const { auth } = createAuth({ store });
    store.around = (method, call) => (method === 'listSessions' ? [] : call());
    for (let round = 0; round < 2; round++) {
      const token = await auth.oneTime.issue('reset', 'ada');
      await auth.sessions.endAll('ada');
      expect(await peeked(auth, [token])).to.eql(['INVALID_TOKEN']);
    }
  });

  it('are not spent by an outage', async () => {
    const store = viewOf(STORES.memory());
    const { auth } = createAuth({ store });
    await auth.oneTime.issue('reset', 'ada', { expiresIn: 60 });
    const token = await auth.oneTime.issue('reset', 'ada');
    for (const failing of ['getSession', 'areRevoked', 'listSessions', 'endSession']) {
      store.around = (method, call) => (method === failing ? down() : call());
      expect(await codeOf(auth.oneTime.redeem('reset', token))).to.equal('AUTH_UNAVAILABLE');
    }
    let calls = 0;
    store.around = () => (calls++, down());
    expect(await times(50, () => codeOf(auth.oneTime.issue('reset', 'ada')))).to.eql(
      Array(50).fill('AUTH_UNAVAILABLE'),
    );
    expect(calls, 'those that waited did not each try').to.be.below(5);
    store.heal();
    expect((await auth.oneTime.redeem('reset', token)).identity).to.equal('ada');
  });

  it('name what is wrong with an argument', async () => {
    const { oneTime } = createAuth().auth;
    const cycle = {};
    cycle.self = cycle;
    for (const [message, args] of [
      ['purpose', ['', 'ada']],
      ['identity', ['reset', undefined]],
      ['"expiresIn"', ['reset', 'ada', { expiresIn: '900' }]],
      ['"expiresIn"', ['reset', 'ada', { expiresIn: 0 }]],
      ['Unknown option "ttl"', ['reset', 'ada', { ttl: 5 }]],
      ['4 KiB', ['reset', 'ada', { data: 'é'.repeat(2048) }]],
      ...[cycle, 1n, () => 1].map((data) => ['written as JSON', ['reset', 'ada', { data }]]),
    ]) {
      expect(await rejection(oneTime.issue(...args)))
        .to.be.an.instanceOf(TypeError)
        .with.property('message')
        .that.includes(message);
    }
    expect((await rejection(oneTime.peek(undefined, 'x'))).message).to.include('purpose');
    const data = 'é'.repeat(2047);
    expect((await oneTime.peek('p', await oneTime.issue('p', 'ada', { data }))).data).to.equal(data);
  });
});
