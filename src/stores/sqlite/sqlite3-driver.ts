import type * as Sqlite3 from 'sqlite3';
import { UnansweredError } from '../token-store';
import { BUSY_TIMEOUT_MS, type Driver, insideAppTransaction, TRANSACTION_PROBE } from './driver';

/** On a sqlite3 database that the app opened, and may have a transaction on. */
export function sharedDriver(database: Sqlite3.Database): Driver {
  const probe = (): Promise<Error | null> => new Promise((resolve) => database.exec(TRANSACTION_PROBE, resolve));
  // The app's transaction sees the file as it was, without other processes' logouts. A second connection sees it as it is.
  const { filename = '' } = database as { filename?: string };
  const reader = isFile(filename)
    ? ownConnection(filename, database.constructor as typeof Sqlite3.Database)
    : undefined;
  return {
    async all(sql, parameters) {
      const refusal = await probe();
      if (refusal && !/transaction/.test(refusal.message)) throw refusal;
      if (isSelect(sql)) return refusal && reader ? reader.all(sql, parameters) : query(database, sql, parameters);
      if (refusal) throw insideAppTransaction();
      // A BEGIN that the app queued meanwhile would run first. Nothing can come between these three.
      let steps!: [Promise<Error | null>, Promise<unknown[]>, Promise<Error | null>];
      database.serialize(() => (steps = [probe(), query(database, sql, parameters), probe()]));
      const [before, rows, after] = await Promise.all(steps);
      if (before ?? after)
        throw new UnansweredError(`The app began a transaction during a write. Give SqliteStore a path`);
      return rows;
    },
    close: async () => reader?.close(),
  };
}

/** On connections of the store's own. Reads have their own, so that no check waits for the disk behind a write. */
export function fileDriver(path: string, Database: typeof Sqlite3.Database): Driver {
  const writer = ownConnection(path, Database);
  if (!isFile(path)) return writer;
  const reader = ownConnection(path, Database);
  return {
    all: (sql, parameters) => (isSelect(sql) ? reader : writer).all(sql, parameters),
    script: writer.script,
    close: () => reader.close().then(() => writer.close()),
  };
}

function ownConnection(path: string, Database: typeof Sqlite3.Database): Required<Driver> {
  let opening: Promise<Sqlite3.Database> | undefined;
  const open = (): Promise<Sqlite3.Database> =>
    new Promise((resolve, reject) => {
      const database = new Database(path, (cause) => {
        if (cause) {
          opening = undefined;
          return reject(new Error(`Cannot open ${path}`, { cause }));
        }
        database.configure('busyTimeout', BUSY_TIMEOUT_MS);
        resolve(database);
      });
    });
  // Preparing a statement costs more than running it, and takes a turn on a thread too.
  const statements = new Map<string, Promise<Sqlite3.Statement>>();
  const keep = (database: Sqlite3.Database, sql: string): Promise<Sqlite3.Statement> => {
    const statement = prepare(database, sql);
    statements.set(sql, statement);
    statement.catch(() => statements.delete(sql));
    return statement;
  };
  return {
    async all(sql, parameters) {
      const database = await (opening ??= open());
      if (parameters.length === 0) return query(database, sql, parameters);
      return rowsOf(await (statements.get(sql) ?? keep(database, sql)), parameters);
    },
    async script(sql) {
      const database = await (opening ??= open());
      return new Promise((resolve, reject) => database.exec(sql, (error) => (error ? reject(error) : resolve())));
    },
    async close() {
      const database = await opening?.catch(() => undefined);
      await Promise.allSettled([...statements.values()].map((statement) => statement.then(finalize)));
      if (database) await new Promise((resolve) => database.close(resolve));
    },
  };
}

function finalize(statement: Sqlite3.Statement): Promise<unknown> {
  return new Promise((resolve) => statement.finalize(resolve));
}

function prepare(database: Sqlite3.Database, sql: string): Promise<Sqlite3.Statement> {
  return new Promise((resolve, reject) => {
    const statement = database.prepare(sql, (error) => (error ? reject(error) : resolve(statement)));
  });
}

function rowsOf(statement: Sqlite3.Statement, parameters: string[]): Promise<unknown[]> {
  return new Promise((resolve, reject) => {
    // sqlite3 does not reset a statement that failed, so it might go on holding a lock.
    statement.all(parameters, (error, rows) => (error ? statement.reset(() => reject(error)) : resolve(rows)));
  });
}

function isFile(path: string): boolean {
  return path !== '' && !/:memory:|mode=memory/.test(path);
}

function isSelect(sql: string): boolean {
  return /^\s*SELECT/.test(sql);
}

function query(database: Sqlite3.Database, sql: string, parameters: string[]): Promise<unknown[]> {
  return new Promise((resolve, reject) => {
    database.all(sql, parameters, (error, rows) => (error ? reject(error) : resolve(rows)));
  });
}
