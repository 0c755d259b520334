import { describeError } from '../../errors';
import { LockedError, RejectedError, type Row, type SqlDatabase, type Statements } from '../sql/database';
import { tooBusy } from '../sql/queue';
import { type RevocationQuery, UnansweredError } from '../token-store';
import type { Driver } from './driver';
import { prepareSchema } from './schema';
import { FIND_REVOKED, STATEMENTS, SWEEP_STEP } from './statements';

/** Runs statements once the schema is ready. */
export class Connection implements SqlDatabase {
  readonly statements: Statements = STATEMENTS;
  readonly sweepStep: number = SWEEP_STEP;
  readonly readLanes: number = 1;
  private schema: Promise<void> | undefined;
  private lastWrite: Promise<unknown> = Promise.resolve();

  constructor(private readonly driver: Driver) {}

  async areRevoked(queries: readonly RevocationQuery[]): Promise<boolean[]> {
    const rows = queries.map(({ owner, tokenId, sessionId, stamp }) => [owner, tokenId, sessionId, stamp]);
    const answers = queries.map(() => false);
    for (const [index] of await this.read(FIND_REVOKED, rows)) answers[index as number] = true;
    return answers;
  }

  async read(sql: string, rows: readonly Row[]): Promise<Row[]> {
    await this.ready();
    return this.run(sql, rows);
  }

  /** Writes take turns here. In the driver they could not be called off, and each would hold a thread. */
  async write(sql: string, rows: readonly Row[], isWanted: () => boolean): Promise<Row[]> {
    await this.ready();
    const result = this.lastWrite.then(() => (isWanted() ? this.run(sql, rows) : Promise.reject(tooBusy())));
    this.lastWrite = result.catch(() => undefined);
    return result;
  }

  close(): Promise<void> {
    return this.driver.close();
  }

  private ready(): Promise<void> {
    return (this.schema ??= prepareSchema(this.driver).catch((error: unknown) => {
      this.schema = undefined;
      throw asLock(error) ?? error;
    }));
  }

  private async run(sql: string, rows: readonly Row[]): Promise<Row[]> {
    let found;
    try {
      found = (await this.driver.all(sql, [JSON.stringify(rows)])) as { json: string }[];
    } catch (error) {
      throw error instanceof UnansweredError ? error : (asLock(error) ?? sameAs(error, RejectedError));
    }
    return found.map(({ json }) => JSON.parse(json) as Row);
  }
}

function asLock(error: unknown): LockedError | undefined {
  return /\bis locked\b/.test(describeError(error)) ? sameAs(error, LockedError) : undefined;
}

/** With the driver's code, such as SQLITE_READONLY, for the app's `failure` listeners. */
function sameAs(error: unknown, Kind: new (message: string) => Error): Error {
  const { code, errno, errcode } = error as Record<string, unknown>;
  return Object.assign(new Kind(describeError(error)), { code, errno, errcode });
}
