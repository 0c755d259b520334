import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { SqliteStore } from 'routing-controllers-jwt/sqlite';
import { storeContract } from 'routing-controllers-jwt/testing';
import { codeOf, createAuth, outcomeOf, rejection, startApp, times } from '../support/app';
import { afterTest, tempDir } from '../support/cleanup';
import { exercise, expectNoSecretIn } from '../support/stored-bytes';
import { needBetterSqlite, sqliteFile, syncSqlite } from '../support/stores';
import { Database } from 'sqlite3';

/** Through sqlite3, like the store: two copies of SQLite in one process do not see each other's locks. */
function connect(file) {
  const database = new Database(file);
  const call = (method, ...args) =>
    new Promise((resolve, reject) =>
      database[method](...args, (error, rows) => (error ? reject(error) : resolve(rows))),
    );
  return { database, exec: (sql) => call('exec', sql), all: (sql) => call('all', sql), close: () => call('close') };
}

describe('SqliteStore', () => {
  it('lives in WAL mode beside an app’s tables, and leaves the app’s handle as it was', async () => {
    const handle = await syncSqlite(sqliteFile());
    handle.exec('CREATE TABLE sessions (id); PRAGMA user_version = 7; PRAGMA busy_timeout = 4321');
    const { auth } = createAuth({ store: new SqliteStore(handle) });
    await auth.sessions.start('ada');
    await auth.close();
    const pragma = (name) => Object.values(handle.prepare(`PRAGMA ${name}`).get())[0];
    expect(['journal_mode', 'user_version', 'busy_timeout'].map(pragma)).to.eql(['wal', 7, 4321]);
    const others = handle.prepare(`SELECT name FROM sqlite_master WHERE name NOT LIKE 'rcjwt%'`).all();
    expect(others.map(({ name }) => name)).to.eql(['sessions']);
  });

  // Each gives a handle, and a way to run the app's own SQL on it.
  const HANDLES = {
    async 'a synchronous handle'() {
      const handle = await syncSqlite(sqliteFile());
      return [handle, (sql) => handle.exec(sql)];
    },
    async 'a handle that does not tell of transactions, as on Node 22.14'() {
      const handle = await syncSqlite(sqliteFile());
      return [{ prepare: (sql) => handle.prepare(sql) }, (sql) => handle.exec(sql)];
    },
    'a sqlite3 handle'() {
      const app = connect(sqliteFile());
      afterTest(app.close);
      return [app.database, app.exec];
    },
  };
  for (const [name, open] of Object.entries(HANDLES)) {
    it(`acknowledges no write that the app’s rollback undoes, on ${name}`, async () => {
      const [handle, exec] = await open();
      const { auth } = createAuth({ store: new SqliteStore(handle) });
      const { accessToken } = await auth.sessions.start('ada');
      await exec('BEGIN');
      expect((await rejection(auth.revoke(accessToken))).cause.message).to.include('its own transaction');
      const revoking = auth.revoke(accessToken);
      setImmediate(() => exec('ROLLBACK'));
      await revoking;
      expect(await codeOf(auth.verify(accessToken))).to.equal('TOKEN_REVOKED');
    });
  }

  it('refuses a write that the app’s BEGIN overtakes, on a sqlite3 handle', async () => {
    const [handle, exec] = HANDLES['a sqlite3 handle']();
    const { auth } = createAuth({ store: new SqliteStore(handle) });
    const { accessToken } = await auth.sessions.start('ada');
    const { serialize } = handle;
    handle.serialize = (steps) => (exec('BEGIN'), serialize.call(handle, steps));
    expect(await codeOf(auth.revoke(accessToken))).to.equal('AUTH_UNAVAILABLE');
  });

  it('sees another process’s logout during the app’s transaction on a sqlite3 handle', async () => {
    const file = sqliteFile();
    const app = connect(file);
    afterTest(app.close);
    const [{ auth }, { auth: other }] = [app.database, file].map((source) =>
      createAuth({ store: new SqliteStore(source) }),
    );
    const { accessToken } = await auth.sessions.start('ada');
    await app.exec('BEGIN; SELECT * FROM rcjwt_sessions');
    await auth.verify(accessToken);
    await other.revoke(accessToken);
    expect(await codeOf(auth.verify(accessToken))).to.equal('TOKEN_REVOKED');
  });

  it('goes on checking during the app’s transaction on a sqlite3 database in memory', async () => {
    const app = connect(':memory:');
    afterTest(app.close);
    const { auth } = createAuth({ store: new SqliteStore(app.database) });
    const { accessToken } = await auth.sessions.start('ada');
    await app.exec('BEGIN');
    expect((await auth.verify(accessToken)).identity).to.equal('ada');
  });

  it('works on handles that give BigInts or arrays', async () => {
    const builtIn = process.getBuiltinModule('node:sqlite');
    const handle = builtIn
      ? new builtIn.DatabaseSync(sqliteFile(), { readBigInts: true, returnArrays: true })
      : new (await needBetterSqlite())(sqliteFile()).defaultSafeIntegers();
    afterTest(() => handle.close());
    for (const { run } of storeContract(() => new SqliteStore(handle))) await run();
  });

  it('leaves a subclass its own names', async () => {
    const handle = await syncSqlite(sqliteFile());
    class Own extends SqliteStore {
      database = handle;
      queues = [];
    }
    const { auth } = createAuth({ store: new Own(handle) });
    await auth.sessions.start('ada');
    await auth.close();
    expect(handle.prepare('SELECT 1 FROM rcjwt_sessions').all()).to.have.length(1);
  });

  it('scans no table when the statistics are from its first row', async () => {
    const [handle, used] = [await syncSqlite(sqliteFile()), new Set()];
    const { auth } = createAuth({ store: new SqliteStore({ prepare: (sql) => (used.add(sql), handle.prepare(sql)) }) });
    await exercise(auth);
    await auth.sessions.endAll('ada');
    handle.exec('ANALYZE');
    const steps = [...used]
      .filter((sql) => sql.includes('json_each'))
      .flatMap((sql) =>
        handle
          .prepare(`EXPLAIN QUERY PLAN ${sql}`)
          .all('[]')
          .map(({ detail }) => detail),
      );
    expect(steps.filter((step) => step.startsWith('SEARCH'))).to.have.length.above(5);
    expect(steps.filter((step) => /^SCAN (?!q )/.test(step))).to.eql([]);
  });

  it('names the SQLite version that it needs', async () => {
    const handle = await syncSqlite(sqliteFile());
    const old = { prepare: (sql) => handle.prepare(sql.replace('sqlite_version()', `'3.9.2'`)) };
    const { auth } = createAuth({ store: new SqliteStore(old) });
    expect((await rejection(auth.sessions.start('ada'))).cause.message).to.match(/3\.38.*3\.9\.2/);
  });

  it('stores no refresh token', async () => {
    const file = sqliteFile();
    const tokens = await exercise(createAuth({ store: new SqliteStore(file), sessions: { reuseGrace: 10 } }).auth);
    expectNoSecretIn(
      Buffer.concat(readdirSync(dirname(file)).map((name) => readFileSync(join(dirname(file), name)))),
      tokens,
    );
  });

  it('answers 503 while the file is locked, burns no token, and recovers', async () => {
    const file = sqliteFile();
    const { auth, post, admits } = await startApp({ store: new SqliteStore(file), routes: '/auth' });
    const pairs = await times(10, () => auth.sessions.start('ada'));
    const refreshAll = async () =>
      new Set(
        await times(10, async (i) =>
          outcomeOf(await post('/auth/refresh', { json: { refresh_token: pairs[i].refreshToken } })),
        ),
      );
    const other = connect(file);
    await other.exec('BEGIN EXCLUSIVE');
    const [outcomes] = await Promise.all([refreshAll(), admits('/required', { token: pairs[0].accessToken })]);
    expect(outcomes).to.eql(new Set(['503 AUTH_UNAVAILABLE']));
    await other.close();
    expect(await refreshAll()).to.eql(new Set(['200']));
  });

  it('answers 503 to a logout when the file is read-only', async () => {
    const file = sqliteFile();
    const { accessToken } = await createAuth({ store: new SqliteStore(await syncSqlite(file)) }).auth.sessions.start(
      'ada',
    );
    const { post, logs } = await startApp({
      store: new SqliteStore(await syncSqlite(file, { readOnly: true })),
      routes: '/auth',
    });
    expect(outcomeOf(await post('/auth/logout', { token: accessToken }))).to.equal('503 AUTH_UNAVAILABLE');
    expect(logs.join()).to.include('readonly');
  });

  it('answers 503 for a path that cannot be opened or is no database, and tries again', async () => {
    const [missing, junk] = [join(tempDir(), 'later/auth.db'), sqliteFile()];
    writeFileSync(junk, 'not a database'.repeat(100));
    const apps = await times(2, (i) => startApp({ store: new SqliteStore([missing, junk][i]) }));
    const token = await apps[0].auth.createAccessToken('ada');
    for (const app of apps) await app.refuses('503 AUTH_UNAVAILABLE', '/required', { token });
    expect(apps[0].logs.join()).to.include(missing);
    mkdirSync(dirname(missing));
    await apps[0].admits('/required', { token });
    expect(() => new SqliteStore(undefined)).to.throw('a file path');
  });

  it('refuses a newer format, and leaves it untouched', async () => {
    const file = sqliteFile();
    const other = connect(file);
    await other.exec('CREATE TABLE rcjwt_version (version); INSERT INTO rcjwt_version VALUES (2)');
    await other.close();
    const before = readFileSync(file);
    const { auth } = createAuth({ store: new SqliteStore(file) });
    expect((await rejection(auth.sessions.start('ada'))).cause.message).to.include('format version 2');
    await auth.close();
    expect(readFileSync(file).equals(before)).to.equal(true);
  });
});
