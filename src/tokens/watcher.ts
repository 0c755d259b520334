import { AsyncResource } from 'node:async_hooks';
import * as is from '../config/checks';
import type { Settings } from '../config/settings';
import type { LoaderRegistry } from '../loaders/registry';
import type { StoreGateway } from '../stores/gateway';
import type { Duration, Token } from '../types';
import { RequestToken } from './token';
import { Watch } from './watch';
import { WatchRounds } from './watch-rounds';

export interface WatchOptions {
  /** Stops the watch, without aborting its own signal. Abort this when the connection closes. */
  signal?: AbortSignal;
  /** The longest that a revocation goes unnoticed. Default 1 second. */
  interval?: Duration;
}

/** A round starts a little early, to leave time for the store's answer. */
const ROUND_SHARE = 0.9;
/** Slower watches share these rounds and skip some, so that a failed check is soon tried again. */
const MAX_ROUND_MS = 1000 * ROUND_SHARE;

const watchOptions = is.shape({
  signal: is.optional(is.withMethods<AbortSignal>('an AbortSignal', ['addEventListener'])),
  interval: is.withDefault(is.duration(0.01, 86_400), 1),
});

/** Starts and stops watches. Those with the same pace share a timer, which runs only while there are any. */
export class Watcher {
  private readonly roundsByPace = new Map<number, WatchRounds>();
  /** One listener for each signal: Node warns past ten, and an app may stop all its watches with one. */
  private readonly stoppedBy = new WeakMap<AbortSignal, { watches: Set<Watch>; stopAll: () => void }>();
  /** The timers start in here, or they would keep the first watcher's request alive, and run in its context. */
  private readonly outsideRequests = new AsyncResource('JwtAuthWatcher');

  constructor(
    private readonly settings: Settings,
    private readonly registry: LoaderRegistry,
    private readonly gateway: StoreGateway,
  ) {}

  watch(token: Token, options?: WatchOptions): AbortSignal {
    if (!(token instanceof RequestToken)) {
      throw new TypeError('watch takes a Token, as @CurrentToken() or auth.verify(jwt) gave it to you');
    }
    const { signal, interval } = watchOptions(options, '');
    if (signal?.aborted) return new AbortController().signal;

    const periodMs = interval * 1000 * ROUND_SHARE;
    const roundMs = Math.min(periodMs, MAX_ROUND_MS);
    const rounds = this.roundsEvery(roundMs);
    const watch = new Watch(token, Math.floor(periodMs / roundMs), roundMs, this.settings, () => {
      if (rounds.remove(watch) === 0) this.roundsByPace.delete(roundMs);
      if (signal) this.detach(watch, signal);
    });
    rounds.add(watch);
    if (signal) this.attach(watch, signal);
    return watch.signal;
  }

  /** Nothing would notice a logout any more, so the connections must end. */
  close(): void {
    for (const rounds of this.roundsByPace.values()) rounds.abortAsClosed();
  }

  private roundsEvery(ms: number): WatchRounds {
    const start = (): WatchRounds => new WatchRounds(ms, this.settings, this.registry, this.gateway);
    const rounds = this.roundsByPace.get(ms) ?? this.outsideRequests.runInAsyncScope(start);
    this.roundsByPace.set(ms, rounds);
    return rounds;
  }

  private attach(watch: Watch, signal: AbortSignal): void {
    const known = this.stoppedBy.get(signal);
    if (known) return void known.watches.add(watch);
    const watches = new Set([watch]);
    const stopAll = (): void => watches.forEach((each) => each.stop());
    this.stoppedBy.set(signal, { watches, stopAll });
    signal.addEventListener('abort', stopAll);
  }

  private detach(watch: Watch, signal: AbortSignal): void {
    const { watches, stopAll } = this.stoppedBy.get(signal)!;
    watches.delete(watch);
    if (watches.size > 0) return;
    this.stoppedBy.delete(signal);
    signal.removeEventListener('abort', stopAll);
  }
}
