import { RateLimiterMemory, type RateLimiterRes } from 'rate-limiter-flexible';
import { AuthError } from 'routing-controllers-jwt';

/** Allows so many uses of each key in 15 minutes. Each copy of the app counts by itself. */
export function rateLimit(points: number): (key: string) => Promise<unknown> {
  const limiter = new RateLimiterMemory({ points, duration: 15 * 60 });
  return (key) =>
    limiter.consume(key).catch(({ msBeforeNext }: RateLimiterRes) => {
      throw new AuthError('TOO_MANY_ATTEMPTS', undefined, { retryAfter: Math.ceil(msBeforeNext / 1000) });
    });
}
