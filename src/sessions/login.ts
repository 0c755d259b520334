import * as is from '../config/checks';
import type { Settings } from '../config/settings';
import { isOutage } from '../errors';
import { type Events, requestFacts } from '../events';
import { freshness, grantChecks } from '../tokens/issuer';
import { requireIdentity } from '../tokens/selectors';
import { ownerOf } from '../tokens/store-keys';
import type { Identity, SessionOptions, TokenPair } from '../types';
import { type AccessTokens, FRESH_FOR } from './access-tokens';
import { slidExpiry } from './lifetime';
import type { SessionLimit } from './limit';
import { originOf } from './origin';
import type { Recipient } from './recipient';
import type { SessionData, SessionRecords } from './records';
import { randomKey, RefreshToken } from './refresh-token';

const MAX_DEVICE_LENGTH = 256;

const sessionOptions = is.shape({
  ...grantChecks,
  device: is.optional(is.satisfying<string>('a string', (value) => typeof value === 'string')),
  fresh: is.withDefault(freshness, FRESH_FOR),
  maxLifetime: is.optional(is.orFalse(is.duration(1))),
});

/** Starts sessions. */
export class Login {
  constructor(
    private readonly settings: Settings,
    private readonly records: SessionRecords,
    private readonly accessTokens: AccessTokens,
    private readonly limit: SessionLimit | undefined,
    private readonly events: Events,
  ) {}

  async start(who: Identity, options?: SessionOptions, recipient?: Recipient): Promise<TokenPair> {
    const identity = requireIdentity(who);
    const { device, fresh, maxLifetime, ...grant } = sessionOptions(options, '');
    const now = this.settings.clock();
    const birth = { createdAt: now, maxLifetime: maxLifetime || undefined };
    const data: SessionData = {
      identity,
      ...originOf(this.settings),
      device: device?.slice(0, MAX_DEVICE_LENGTH),
      grant,
      ...birth,
      lastUsedAt: now,
      expiresAt: slidExpiry(birth, now, this.settings),
      tagKey: randomKey(),
    };
    const stamp = (data.stamp = await this.records.nextStamp(data, now));
    const token = RefreshToken.create(ownerOf(data.issuer, identity), data.tagKey);
    const { owner, sessionId } = token;
    const pair = {
      ...(await this.accessTokens.issue(sessionId, data, { stamp, fresh, now })),
      refreshToken: token.text,
    };
    const seat = await this.limit?.seatFor(identity, now);
    data.rank = seat?.rank;

    const removeUnheld = (): Promise<unknown> => this.records.end(owner, sessionId).catch(() => undefined);
    let isSent;
    try {
      await this.records.create(token, data);
      // Other sessions are ended last, so that a login which fails logs nobody out.
      if (!recipient) await seat?.endSurplus();
      isSent = (await recipient?.respond(pair, identity, seat?.endSurplus)) ?? true;
    } catch (error) {
      // Even a write that failed may have landed. But a store that is down must not delay the 503 a second time.
      const removal = removeUnheld();
      if (!isOutage(error)) await removal;
      throw error;
    }
    if (!isSent) await removeUnheld();
    else this.events.emit('login', { identity, sessionId, device: data.device, ...requestFacts(recipient?.ctx) });
    return pair;
  }
}
