import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

// Taken from the module, and at import, so that fake timers in an app's tests stall nothing of ours.
export const { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } = timers;

/** Milliseconds of real time, which no change of a clock affects. */
export const elapsed: () => number = performance.now.bind(performance);

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Two moments after a turn's requests have been read. What is done at `work` is in time for `send`. */
interface TurnEnd {
  readonly work: Promise<void>;
  readonly send: Promise<void>;
}

let turnEnd: TurnEnd | undefined;

/** Node runs all promise callbacks between two immediates. */
export function endOfTurn(): TurnEnd {
  return (turnEnd ??= { work: nextTurn(), send: nextTurn().then(() => (turnEnd = undefined)) });
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

const TICK_MS = 20;
const MAX_COUNTED_TICK_MS = 100;

/**
 * A time limit for another party's answer. Time in which our own event loop was blocked hardly counts,
 * and an answer that has already arrived is read before the limit strikes. It may strike two ticks late.
 */
export class Deadline {
  // One timer serves them all: a refresh has seven, and a burst tens of thousands.
  // Not a Set: adding to and deleting from a long-lived one measurably slows a busy SQL store.
  private static started: Deadline[] = [];
  private static ticker: NodeJS.Timeout | undefined;
  private static lastTickAt = 0;

  hasPassed = false;
  private isRunning = true;
  /** Set by the next tick, so that no time from before the start counts. */
  private left: number | undefined;

  constructor(
    private readonly ms: number,
    private onPassed?: () => void,
  ) {
    Deadline.started.push(this);
    Deadline.ticker ??= setInterval(Deadline.tick, TICK_MS);
  }

  get isHalfGone(): boolean {
    return this.left !== undefined && this.left <= this.ms / 2;
  }

  /** Gives the full time again. */
  renew(): void {
    this.left = undefined;
  }

  cancel(): void {
    this.isRunning = false;
    this.onPassed = undefined;
  }

  private static tick(this: void): void {
    const now = elapsed();
    const counted = Math.min(now - Deadline.lastTickAt, MAX_COUNTED_TICK_MS);
    Deadline.lastTickAt = now;
    Deadline.started = Deadline.started.filter(({ isRunning }) => isRunning);
    for (const deadline of Deadline.started) {
      deadline.left = deadline.left === undefined ? deadline.ms : deadline.left - counted;
      // Node runs timers before it reads sockets, and immediates after.
      if (deadline.left <= 0) setImmediate(() => deadline.strike());
    }
    if (Deadline.started.length > 0) return;
    clearInterval(Deadline.ticker);
    Deadline.ticker = undefined;
  }

  private strike(): void {
    if (this.left === undefined || !this.isRunning) return;
    this.isRunning = false;
    this.hasPassed = true;
    this.onPassed?.();
  }
}
