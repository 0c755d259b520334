import { mkdirSync } from 'node:fs';
import Module from 'node:module';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { SqliteStore } from 'routing-controllers-jwt/sqlite';
import { storeContract } from 'routing-controllers-jwt/testing';
import { createAuth, rejection } from '../support/app';
import { afterTest, tempDir } from '../support/cleanup';
import { needBetterSqlite, sqliteFile } from '../support/stores';

const builtIn = process.getBuiltinModule('node:sqlite');

/** Has `require` give these instead. An error is thrown. */
function install(packages) {
  const load = Module._load;
  afterTest(() => (Module._load = load));
  Module._load = (name, ...rest) => {
    if (packages[name] instanceof Error) throw packages[name];
    return packages[name] ?? load(name, ...rest);
  };
}

const missing = (name) => Object.assign(new Error(`Cannot find module '${name}'`), { code: 'MODULE_NOT_FOUND' });

// CI runs on a Node with node:sqlite, and on one without.
async function withoutSqlite3() {
  if (!builtIn) await needBetterSqlite();
  install({ sqlite3: missing('sqlite3'), ...(builtIn && { 'better-sqlite3': missing('better-sqlite3') }) });
}

describe('SqliteStore with a path', () => {
  it(`passes the contract without sqlite3, on ${builtIn ? 'node:sqlite' : 'better-sqlite3'}`, async () => {
    await withoutSqlite3();
    const file = sqliteFile();
    for (const { run } of storeContract(() => new SqliteStore(file))) await run();
  });

  it('opens without sqlite3 what it wrote with it', async () => {
    const file = sqliteFile();
    const { auth } = createAuth({ store: new SqliteStore(file) });
    const { refreshToken, sessionId } = await auth.sessions.start('ada');
    await auth.close();
    await withoutSqlite3();
    const next = await createAuth({ store: new SqliteStore(file) }).auth.sessions.refresh(refreshToken);
    expect(next.sessionId).to.equal(sessionId);
  });

  it('prefers sqlite3, then better-sqlite3, has it wait for the disk, and closes it', async () => {
    const opened = [];
    const Library = builtIn?.DatabaseSync ?? (await needBetterSqlite());
    function Watched(path) {
      opened.push(new Library(path));
      opened.at(-1).exec('PRAGMA synchronous = NORMAL');
      return opened.at(-1);
    }
    const packages = { 'better-sqlite3': Watched };
    install(packages);
    await createAuth({ store: new SqliteStore(sqliteFile()) }).auth.sessions.start('ada');
    expect(opened).to.have.length(0);

    packages.sqlite3 = missing('sqlite3');
    const { auth } = createAuth({ store: new SqliteStore(sqliteFile()) });
    await auth.sessions.start('ada');
    expect(opened[0].prepare('PRAGMA synchronous').get().synchronous).to.equal(2);
    await auth.close();
    expect(() => opened[0].prepare('SELECT 1')).to.throw('not open');
  });

  it('tries again to open a path, without sqlite3 too', async () => {
    await withoutSqlite3();
    const file = join(tempDir(), 'later/auth.db');
    const { auth } = createAuth({ store: new SqliteStore(file) });
    expect((await rejection(auth.sessions.start('ada'))).cause.message).to.include(file);
    mkdirSync(dirname(file));
    await auth.sessions.start('ada');
  });

  it('says what to install when there is no library, and does not pass over a broken one', () => {
    const { getBuiltinModule } = process;
    afterTest(() => (process.getBuiltinModule = getBuiltinModule));
    process.getBuiltinModule = () => undefined;
    const packages = { sqlite3: missing('sqlite3'), 'better-sqlite3': missing('better-sqlite3') };
    install(packages);
    const open = () => new SqliteStore(sqliteFile());
    expect(open).to.throw('npm install sqlite3');
    packages['better-sqlite3'] = new Error(`'better-sqlite3' is for another platform`);
    expect(open).to.throw('another platform');
    packages.sqlite3 = missing('bindings');
    expect(open).to.throw('bindings');
  });
});
