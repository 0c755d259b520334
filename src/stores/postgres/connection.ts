import { describeError } from '../../errors';
import { Deadline, elapsed, pause } from '../../timers';
import { OverdueError, RejectedError, type Row, type SqlDatabase, type Statements } from '../sql/database';
import { QUEUE_LIMIT_MS, tooBusy } from '../sql/queue';
import { type RevocationQuery, STORE_DEADLINE_MS, STORE_PATIENCE_MS, UnansweredError } from '../token-store';
import { Lease, type Query, SilenceError, Watch } from './lease';
import { openPool, type PostgresPool } from './pool';
import { findRevocationsIn, judge, keysFor } from './revocation-check';
import { prepareSchema, tablesIn } from './schema';
import { statementsFor, SWEEP_STEP } from './statements';
import { watchThreads } from './threads';
import { IDLE_TOO_LONG, type Limits, sqlStateOf, transact } from './transaction';

/** Creating the tables goes on after the first callers have had their 503. */
const SET_UP_MS = 5000;
const SET_UP_LIMITS: Limits = { statementMs: SET_UP_MS, idleMs: SET_UP_MS };
/** Idling ends a transaction before its caller's 503, and before another process tires of waiting for its locks. */
const WRITE_LIMITS: Limits = { statementMs: STORE_PATIENCE_MS, idleMs: 750 };
const PATIENT_LIMITS: Limits = { statementMs: STORE_PATIENCE_MS, idleMs: QUEUE_LIMIT_MS };
const PATIENT_WRITE_LIMITS: Limits = { ...PATIENT_LIMITS, commitMs: WRITE_LIMITS.idleMs };
const RETRY_PAUSE_MS = 40;

// SQLSTATE codes, from Appendix A of the PostgreSQL manual.
/** Bad data, a constraint, a size limit, a trigger's exception. */
const FAULT_OF_A_ROW = /^(22|23|54|P0)/;
/** A lost connection, a shutdown, too many connections, a conflict, a former primary, our idle limit. */
const WORTH_ANOTHER_TRY = /^(08|57P|53300|40001|40P01|25006|25P03)/;

/** Runs statements once the schema is ready. It keeps no state in a session, so it works behind PgBouncer. */
export class Connection implements SqlDatabase {
  readonly statements: Statements;
  readonly sweepStep: number = SWEEP_STEP;
  readonly readLanes: number = 2;
  readonly text: SqlDatabase['text'] = { encode: toAscii, decode: fromAscii };
  private readonly findRevocations: string;
  private readonly pool: PostgresPool;
  private readonly endPool: (() => Promise<void>) | undefined;
  private setUp: Promise<void> | undefined;
  private isSetUp = false;
  /** The calls that wait for the set-up. Each answer that it gets shows them that the server is there. */
  private readonly awaitingSetUp = new Set<Watch>();
  private hasReadFailed = false;
  /** The pool has dropped the connection already. With no listener, its error would end the process. */
  private readonly onIdleError = (): void => undefined;

  constructor(
    source: string | PostgresPool,
    private readonly schema: string,
  ) {
    const own = typeof source === 'string' ? openPool(source) : undefined;
    this.pool = own ?? (source as PostgresPool);
    this.endPool = own && (() => own.end());
    this.pool.on('error', this.onIdleError);
    this.statements = statementsFor(tablesIn(schema));
    this.findRevocations = findRevocationsIn(tablesIn(schema));
  }

  async areRevoked(queries: readonly RevocationQuery[]): Promise<boolean[]> {
    return judge(queries, await this.select(this.findRevocations, keysFor(queries)));
  }

  read(sql: string, rows: readonly Row[]): Promise<Row[]> {
    return this.select(sql, JSON.stringify(rows));
  }

  /** In a transaction, because a frozen server would carry out a lone statement when it wakes, long after its 503. */
  write(sql: string, rows: readonly Row[], isWanted: () => boolean): Promise<Row[]> {
    let limits = WRITE_LIMITS;
    return this.run(async (lease) => {
      let isCommitting = false;
      const change = async (query: Query): Promise<string[]> => {
        const found = await query(sql, JSON.stringify(rows));
        if (!isWanted()) throw tooBusy();
        isCommitting = !lease.lostBy;
        return found;
      };
      return transact(lease, limits, change).catch((error: unknown) => {
        // Our event loop was too slow for the idle limit, and may be so again.
        if (!isCommitting && sqlStateOf(error) === IDLE_TOO_LONG) limits = PATIENT_WRITE_LIMITS;
        throw error;
      });
    });
  }

  async close(): Promise<void> {
    if (this.endPool) await this.endPool();
    else this.pool.off('error', this.onIdleError);
  }

  /**
   * Usually one round trip. After a failure the server is given a time limit too, since a read that waits for a locked
   * table holds its connection even after we hang up, and those would add up to the server's limit.
   */
  private async select(sql: string, parameter: string): Promise<Row[]> {
    const ask = (query: Query): Promise<string[]> => query(sql, parameter);
    try {
      const found = await this.run((lease) =>
        this.hasReadFailed ? transact(lease, PATIENT_LIMITS, ask) : ask(lease.query),
      );
      this.hasReadFailed = false;
      return found;
    } catch (error) {
      this.hasReadFailed = true;
      throw error;
    }
  }

  private async run(work: (lease: Lease) => Promise<string[]>): Promise<Row[]> {
    const watch = new Watch(STORE_DEADLINE_MS);
    try {
      if (!this.isSetUp) await this.untilSetUp(watch);
      return (await this.withRetries(watch, work)).map((json) => JSON.parse(json) as Row);
    } finally {
      watch.stop();
    }
  }

  private untilSetUp(watch: Watch): Promise<void> {
    this.awaitingSetUp.add(watch);
    return watch.wait((this.setUp ??= this.prepare())).finally(() => this.awaitingSetUp.delete(watch));
  }

  private async prepare(): Promise<void> {
    const watch = new Watch(SET_UP_MS, () => this.awaitingSetUp.forEach((each) => each.heard()));
    try {
      await this.withRetries(watch, (lease) =>
        transact(lease, SET_UP_LIMITS, (query) => prepareSchema(query, this.schema)),
      );
      this.isSetUp = true;
    } finally {
      this.setUp = undefined;
      watch.stop();
    }
  }

  private async withRetries<T>(watch: Watch, work: (lease: Lease) => Promise<T>): Promise<T> {
    const [patience, startedAt] = [new Deadline(STORE_PATIENCE_MS), elapsed()];
    // Connecting takes threads, for the server's name and the password. The app's password hashes may hold them all.
    const excuseWait = (): void => {
      if (elapsed() - startedAt > QUEUE_LIMIT_MS) return;
      watch.heard();
      patience.renew();
    };
    try {
      for (;;) {
        let lease;
        try {
          lease = await Lease.from(this.pool, watch).finally(watchThreads(excuseWait));
          const result = await work(lease);
          lease.release();
          return result;
        } catch (error) {
          const isFaultOfARow = FAULT_OF_A_ROW.test(sqlStateOf(error) ?? '');
          if (lease && (isFaultOfARow || error instanceof OverdueError)) {
            await rollBack(lease);
            throw isFaultOfARow ? new RejectedError(describeError(error)) : error;
          }
          lease?.destroy();
          if (patience.hasPassed || !isWorthAnotherTry(error, lease)) throw withMessageAlone(error);
        }
        await pause(RETRY_PAUSE_MS);
      }
    } finally {
      patience.cancel();
    }
  }
}

/** The connection is sound, and the rest of the batch will need it. */
function rollBack(lease: Lease): Promise<void> {
  return lease.query('ROLLBACK').then(
    () => lease.release(),
    () => lease.destroy(),
  );
}

function isWorthAnotherTry(error: unknown, lease: Lease | undefined): boolean {
  if (error instanceof SilenceError || error instanceof UnansweredError) return false;
  const state = sqlStateOf(error);
  return state === undefined ? !lease || lease.lostBy !== undefined : WORTH_ANOTHER_TRY.test(state);
}

/** pg attaches the failed row, or the client with its password, and the error reaches the app's `failure` listeners. */
function withMessageAlone(error: unknown): Error {
  return error instanceof UnansweredError ? error : new Error(describeError(error));
}

/** A database's encoding may lack a character, and none can hold NUL. */
function toAscii(text: string): string {
  return text.replace(/[^ -~]|%/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function fromAscii(stored: string): string {
  return stored.replace(/%([\da-f]{4})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
}
