/** All that the store needs of a SQLite library. */
export interface Driver {
  all(sql: string, parameters: string[]): Promise<unknown[]>;
  /** Runs several statements in one turn on a thread, where each turn may be long in coming. */
  script?: (sql: string) => Promise<void>;
  close(): Promise<void>;
}

/** Short, because SQLite's wait blocks the whole connection. The queue waits longer, by retrying. */
export const BUSY_TIMEOUT_MS = 10;

/** Fails inside a transaction, and does nothing outside one: SQLite ignores this setting for the temp schema. */
export const TRANSACTION_PROBE = 'PRAGMA temp.synchronous = OFF';

/** The app's rollback would undo a logout that was already answered. The queue waits, as for any lock. */
export function insideAppTransaction(): Error {
  return new Error('database is locked by its own transaction');
}
