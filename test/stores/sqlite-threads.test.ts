import { execFileSync } from 'node:child_process';
import { closeSync, openSync, read, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { MemoryStore } from 'routing-controllers-jwt';
import { SqliteStore } from 'routing-controllers-jwt/sqlite';
import { codeOf, createAuth, startApp, times } from '../support/app';
import { afterTest, tempDir } from '../support/cleanup';
import { needProgram } from '../support/processes';
import { sqliteFile } from '../support/stores';

/** Occupies all of libuv's threads, as a burst of password hashes does. Gives a function that frees them. */
function takeAllThreads(test) {
  const [pipe, threads] = [join(tempDir(), 'pipe'), Number(process.env.UV_THREADPOOL_SIZE ?? 4)];
  execFileSync(needProgram(test, 'mkfifo'), [pipe]);
  const fd = openSync(pipe, 'r+');
  const reads = times(threads, () => new Promise((resolve) => read(fd, Buffer.alloc(1), resolve)));
  let freeing;
  const free = () => (freeing ??= (writeSync(fd, Buffer.alloc(threads)), reads.then(() => closeSync(fd))));
  afterTest(free);
  return free;
}

/** Resolves once a store that does not answer would have had its 503. */
function usualTimeLimit() {
  const store = Object.assign(new MemoryStore(), { listSessions: () => new Promise(() => {}) });
  return codeOf(createAuth({ store }).auth.sessions.list('ada'));
}

describe('SqliteStore when no thread is free', () => {
  it('waits for one, at its first use too', async function () {
    const [used, unused] = await times(2, () => startApp({ store: new SqliteStore(sqliteFile()) }));
    const pair = await used.auth.sessions.start('ada');
    const free = takeAllThreads(this);
    const calls = Promise.all([
      used.admits('/required', { token: pair.accessToken }),
      used.auth.sessions.refresh(pair.refreshToken),
      used.auth.sessions.endAll('bob'),
      ...[used, unused].map(({ auth }) => auth.sessions.start('eve')),
    ]);
    expect(await usualTimeLimit()).to.equal('AUTH_UNAVAILABLE');
    await free();
    await calls;
  });

  it('gives up in the end, and drops the writes that it had not begun', async function () {
    const { auth, admits } = await startApp({ store: new SqliteStore(sqliteFile()) });
    const [begun, sameKind, otherKind] = await times(3, (index) => auth.sessions.start(index));
    const free = takeAllThreads(this);
    const first = codeOf(auth.revoke(begun.accessToken));
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    const later = [auth.revoke(sameKind.accessToken), auth.sessions.end(2, otherKind.sessionId)].map(codeOf);
    expect(await Promise.all([first, ...later])).to.eql(Array(3).fill('AUTH_UNAVAILABLE'));
    await free();
    await auth.sessions.start('queued behind them');
    for (const { accessToken } of [sameKind, otherKind]) await admits('/required', { token: accessToken });
  });
});
