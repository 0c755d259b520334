import { AsyncResource } from 'node:async_hooks';
import type { Settings } from '../config/settings';
import { AuthError } from '../errors';
import type { RevocationQuery } from '../stores/token-store';
import { endOfValidity, RequestToken } from './token';

/** How long a watch outlasts checks that fail or hang. */
const OUTAGE_LIMIT_MS = 30_000;

/** One watched token. */
export class Watch {
  readonly queries: readonly RevocationQuery[];
  readonly byStore: Check;
  /** Made at its first use, since most apps have no `TokenInBlocklistLoader`. */
  private blocklistCheck: Check | undefined;
  private readonly expiresAt: number;
  private readonly controller = new AbortController();
  /** The app's listeners and loader run as part of the request that began the watch, and never of another. */
  private readonly context = new AsyncResource('JwtAuthWatch');
  private isOver = false;

  constructor(
    readonly token: RequestToken,
    /** It is checked in one round out of so many. */
    readonly everyRounds: number,
    readonly roundMs: number,
    settings: Settings,
    private readonly onOver: () => void,
  ) {
    const source = RequestToken.sourceOf(token);
    this.queries = source.revocations;
    this.expiresAt = endOfValidity(source, settings.leeway);
    this.byStore = new Check(this, settings.clock());
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  byBlocklist(now: number): Check {
    return (this.blocklistCheck ??= new Check(this, now));
  }

  /** Says whether the watch goes on. */
  abortIfExpired(now: number): boolean {
    if (now >= this.expiresAt) this.abort(new AuthError('TOKEN_EXPIRED', undefined, { token: this.token }));
    return !this.isOver;
  }

  inContext<T>(call: () => T): T {
    return this.context.runInAsyncScope(call);
  }

  abort(reason: AuthError): void {
    if (this.isOver) return;
    this.stop();
    this.inContext(() => this.controller.abort(reason));
  }

  stop(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.onOver();
  }
}

/** The question "is it revoked?", as one source is asked it again and again. */
export class Check {
  private isPending = false;
  /** Counted in rounds, so that a stall of our own event loop is not taken for an outage. */
  private roundsSinceAnswer = 0;
  private lastFailure: unknown;

  constructor(
    private readonly watch: Watch,
    private answeredAt: number,
  ) {}

  /** Call it once a round. If it gives `true`, ask, and then call `answered` or `failed`. */
  isDue(): boolean {
    const lateRounds = ++this.roundsSinceAnswer - this.watch.everyRounds;
    if (lateRounds * this.watch.roundMs >= OUTAGE_LIMIT_MS) this.giveUp();
    if (lateRounds < 0 || this.isPending) return false;
    return (this.isPending = true);
  }

  answered(isRevoked: boolean, now: number): void {
    this.isPending = false;
    this.roundsSinceAnswer = 0;
    this.answeredAt = now;
    this.lastFailure = undefined;
    if (isRevoked) this.watch.abort(new AuthError('TOKEN_REVOKED', undefined, { token: this.watch.token }));
  }

  /** One failure is not enough, even after a stall or a jump of the clock. */
  failed(cause: unknown, now: number): void {
    const isRepeated = this.lastFailure !== undefined;
    this.isPending = false;
    this.lastFailure = cause;
    const dueAt = this.answeredAt + this.watch.everyRounds * this.watch.roundMs;
    if (isRepeated && now - dueAt >= OUTAGE_LIMIT_MS) this.giveUp();
  }

  private giveUp(): void {
    const cause = this.lastFailure ?? new Error('The check for revocation gave no answer');
    this.watch.abort(new AuthError('AUTH_UNAVAILABLE', undefined, { cause, token: this.watch.token }));
  }
}
