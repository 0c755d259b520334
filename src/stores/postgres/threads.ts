import { randomBytes } from 'node:crypto';
import { clearInterval, setInterval } from '../../timers';

const PROBE_EVERY_MS = 100;

/** Calls `onWait` now and then while a job of no size cannot get one of libuv's threads. Gives a function that stops it. */
export function watchThreads(onWait: () => void): () => void {
  let isProbing = false;
  const timer = setInterval(() => {
    if (isProbing) return onWait();
    isProbing = true;
    randomBytes(1, () => (isProbing = false));
  }, PROBE_EVERY_MS);
  return () => clearInterval(timer);
}
