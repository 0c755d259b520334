import type { Context } from 'koa';
import type { TokenPair } from '../types';

/** The request that asked for a pair. */
export interface Recipient {
  ctx: Context;
  /**
   * Unless it gives `true`, the pair counts as never handed out.
   * `lastStep` runs only if the answer is a success, and its client is still there.
   */
  respond(pair: TokenPair, identity: string, lastStep?: () => Promise<void>): Promise<boolean>;
}
