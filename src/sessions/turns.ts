import { isOutage } from '../errors';

/** Runs one job at a time for each key, so that a burst for one user does not read the same list a thousand times. */
export class Turns {
  private readonly last = new Map<string, Promise<unknown>>();

  take<T>(key: string, job: () => Promise<T>): Promise<T> {
    // In an outage the waiting jobs fail too, so that none waits out a second time limit.
    const afterFailure = (error: unknown): Promise<T> => (isOutage(error) ? Promise.reject(error) : job());
    const turn = (this.last.get(key)?.then(job, afterFailure) ?? job()).finally(() => {
      if (this.last.get(key) === turn) this.last.delete(key);
    });
    this.last.set(key, turn);
    return turn;
  }
}
