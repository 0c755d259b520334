import { assertKnownFormat, FORMAT_VERSION } from '../format';
import type { Driver } from './driver';

type Query = <Row>(sql: string) => Promise<Row[]>;

// Each statement can be repeated, so processes may start together and a crash halfway does no harm.
const SCHEMA = [
  `CREATE TABLE IF NOT EXISTS rcjwt_sessions (
    owner TEXT NOT NULL, id TEXT NOT NULL, digest TEXT NOT NULL, data TEXT NOT NULL,
    keep_until INTEGER NOT NULL, revoke_until INTEGER NOT NULL
  )`,
  `CREATE UNIQUE INDEX IF NOT EXISTS rcjwt_sessions_key ON rcjwt_sessions (owner, id)`,
  `CREATE INDEX IF NOT EXISTS rcjwt_sessions_expiry ON rcjwt_sessions (keep_until)`,
  `CREATE TABLE IF NOT EXISTS rcjwt_revocations (
    owner TEXT NOT NULL, kind TEXT NOT NULL, id TEXT NOT NULL, cutoff TEXT, keep_until INTEGER,
    PRIMARY KEY (owner, kind, id)
  ) WITHOUT ROWID`,
  `CREATE INDEX IF NOT EXISTS rcjwt_revocations_expiry ON rcjwt_revocations (keep_until)`,
  // Makes ending a session one statement: a transaction would swallow other requests' writes on this connection.
  `CREATE TRIGGER IF NOT EXISTS rcjwt_end_session AFTER INSERT ON rcjwt_revocations WHEN new.kind = 'session'
  BEGIN DELETE FROM rcjwt_sessions WHERE owner = new.owner AND id = new.id; END`,
  `CREATE TABLE IF NOT EXISTS rcjwt_attempts (
    key TEXT PRIMARY KEY, count INTEGER NOT NULL, keep_until INTEGER NOT NULL
  ) WITHOUT ROWID`,
  `CREATE INDEX IF NOT EXISTS rcjwt_attempts_expiry ON rcjwt_attempts (keep_until)`,
  `CREATE TABLE IF NOT EXISTS rcjwt_version (version INTEGER PRIMARY KEY)`,
  `INSERT OR IGNORE INTO rcjwt_version VALUES (${FORMAT_VERSION})`,
];

export async function prepareSchema(driver: Driver): Promise<void> {
  const query: Query = <Row>(sql: string) => driver.all(sql, []) as Promise<Row[]>;
  await assertRecentSqlite(query);
  const version = await storedVersion(query);
  if (version !== undefined) assertKnownFormat('The SQLite database', version);
  const statements = ['PRAGMA journal_mode = WAL', ...(version === undefined ? SCHEMA : [])];
  if (driver.script) await driver.script(statements.join(';\n'));
  else for (const statement of statements) await query(statement);
}

/** The `->>` operator came with 3.38. */
async function assertRecentSqlite(query: Query): Promise<void> {
  const [{ version }] = (await query('SELECT sqlite_version() AS version')) as [{ version: string }];
  if (version.localeCompare('3.38', 'en', { numeric: true }) < 0) {
    throw new Error(`SqliteStore needs SQLite 3.38 or later, but this is ${version}`);
  }
}

async function storedVersion(query: Query): Promise<number | undefined> {
  const tables = await query(`SELECT 1 FROM sqlite_master WHERE name = 'rcjwt_version'`);
  if (tables.length === 0) return undefined;
  const [row] = await query<{ version: number | null }>('SELECT max(version) AS version FROM rcjwt_version');
  return row?.version ?? undefined;
}
