import type { Context } from 'koa';
import * as is from '../config/checks';
import type { Settings } from '../config/settings';
import { AuthError } from '../errors';
import { type Events, requestFacts } from '../events';
import type { LoaderRegistry } from '../loaders/registry';
import { storeUnavailable } from '../stores/gateway';
import { STORE_DEADLINE_MS } from '../stores/token-store';
import { Deadline } from '../timers';
import { requireUser } from '../tokens/admission';
import { freshness, grantChecks, type Issuer } from '../tokens/issuer';
import { requireIdentity } from '../tokens/selectors';
import { ownerOf } from '../tokens/store-keys';
import type { Identity, SessionOptions, TokenPair } from '../types';
import { accessLifetime, slidExpiry } from './lifetime';
import type { Session, SessionData, SessionRecords } from './records';
import type { Redemption, Standing } from './redemption';
import { randomKey, RefreshToken } from './refresh-token';

const MAX_DEVICE_LENGTH = 256;

const UNMARKED =
  'The store failed at the last step of a refresh. The refresh succeeded, but its old token works until the new one is used';

const sessionOptions = is.shape({
  ...grantChecks,
  device: is.optional(is.satisfying<string>('a string', (value) => typeof value === 'string')),
  fresh: is.withDefault(freshness, '5m'),
});

type AccessPart = Omit<TokenPair, 'refreshToken'>;

/** The request that asked for a pair. Unless `respond` gives `true`, the pair counts as never handed out. */
export interface Recipient {
  ctx: Context;
  respond(pair: TokenPair, identity: string): Promise<boolean>;
}

/** A session as just stored or read, and its live token. */
interface Rotated {
  session: Session;
  successor: RefreshToken;
}

/** Starts sessions and exchanges each refresh token, once, for the next. */
export class Rotation {
  constructor(
    private readonly settings: Settings,
    private readonly records: SessionRecords,
    private readonly redemption: Redemption,
    private readonly issuer: Issuer,
    private readonly registry: LoaderRegistry,
    private readonly events: Events,
  ) {}

  async start(who: Identity, options?: SessionOptions, recipient?: Recipient): Promise<TokenPair> {
    const identity = requireIdentity(who);
    const { device, fresh, ...grant } = sessionOptions(options, '');
    const now = this.settings.clock();
    const data: SessionData = {
      identity,
      issuer: this.records.issuers[0],
      alsoWithoutIssuer: this.settings.issuer?.includes('') || undefined,
      device: device?.slice(0, MAX_DEVICE_LENGTH),
      grant,
      createdAt: now,
      lastUsedAt: now,
      expiresAt: slidExpiry(now, now, this.settings),
      tagKey: randomKey(),
    };
    data.stamp = await this.records.nextStamp(data, now);
    const token = RefreshToken.create(ownerOf(data.issuer, identity), data.tagKey);
    const pair = {
      ...(await this.issueAccess(token.sessionId, data, data.stamp, fresh, now)),
      refreshToken: token.text,
    };

    const removeUnheld = (): Promise<unknown> => this.records.end(token.owner, token.sessionId).catch(() => undefined);
    await this.records.create(token, data).catch((error: unknown) => {
      // The write may have landed all the same. A store that is down must not delay the 503 a second time.
      void removeUnheld();
      throw error;
    });
    let isSent = false;
    try {
      isSent = (await recipient?.respond(pair, identity)) ?? true;
    } finally {
      if (!isSent) await removeUnheld();
    }
    if (!isSent) return pair;
    const { sessionId } = token;
    this.events.emit('login', { identity, sessionId, device: data.device, ...requestFacts(recipient?.ctx) });
    return pair;
  }

  async refresh(text: unknown, recipient?: Recipient): Promise<TokenPair> {
    const token = RefreshToken.parse(text);
    if (!token) throw new AuthError('INVALID_REFRESH_TOKEN');
    const askedAt = this.settings.clock();
    try {
      const pair = await this.exchange(token, askedAt, recipient);
      this.redemption.forgetFailedTries(token);
      return pair;
    } catch (error) {
      if (!(error instanceof AuthError) || error.status >= 500) this.redemption.noteFailedTry(token, askedAt);
      throw error;
    }
  }

  /** The token is spent only by the last step, so no failure before it costs the user their session. */
  private async exchange(token: RefreshToken, askedAt: number, recipient: Recipient | undefined): Promise<TokenPair> {
    const ctx = recipient?.ctx;
    const standing = await this.redemption.require(token, askedAt, ctx);
    const { kind, session } = standing;
    const { identity } = session.data;

    const stamp = await this.records.nextStamp(session.data, askedAt);
    const { user: users } = this.registry.loaders;
    if (users) requireUser(await users.load(identity, undefined, ctx));
    const access = await this.issueAccess(session.id, session.data, stamp, false, askedAt);

    const rotated =
      (kind === 'live' ? await this.storeSuccessor(session, token, randomKey(), askedAt) : undefined) ??
      (await this.findSuccessor(token, askedAt, ctx, standing));
    const pair = { ...access, refreshToken: rotated.successor.text };
    if ((await recipient?.respond(pair, identity)) === false) return pair;
    await this.markSent(rotated);
    this.events.emit('refresh', { identity, sessionId: session.id, ...requestFacts(ctx) });
    return pair;
  }

  /** Nothing, if another request got there first. */
  private async storeSuccessor(
    read: Session,
    token: RefreshToken,
    salt: string,
    askedAt: number,
  ): Promise<Rotated | undefined> {
    const successor = token.successor(salt, read.data.tagKey);
    const now = Math.max(askedAt, this.settings.clock());
    // A clock that is behind must not take time away from the session.
    const expiresAt = slidExpiry(read.data.createdAt, Math.max(now, read.data.lastUsedAt), this.settings);
    const data = { ...read.data, lastUsedAt: now, expiresAt, salt, unsent: successor.digest };
    const session = await this.records.replace(read, successor, data);
    return session && { session, successor };
  }

  /** The one that another request stored. This looks again, since the session may have ended while the loaders ran. */
  private async findSuccessor(
    token: RefreshToken,
    askedAt: number,
    ctx: Context | undefined,
    earlier: Standing,
  ): Promise<Rotated> {
    const standing = await this.redemption.require(token, askedAt, ctx, earlier);
    if (standing.kind === 'inGrace') return standing;
    // Stored anew, so that the session outlives the access token that goes with it now.
    const { kind, session } = standing;
    const rotated = kind === 'unsent' && (await this.storeSuccessor(session, token, session.data.salt!, askedAt));
    if (rotated) return rotated;
    throw storeUnavailable(new Error('The store refused a rotation'));
  }

  /** If this fails the pair is good all the same, and its parent works until the pair is first refreshed. */
  private async markSent({ session, successor }: Rotated): Promise<void> {
    if (session.data.unsent !== session.digest) return;
    const { clock, sessions, logger } = this.settings;
    const salt = sessions.reuseGrace > 0 ? session.data.salt : undefined;
    // The grace window opens now.
    const data = { ...session.data, lastUsedAt: Math.max(session.data.lastUsedAt, clock()), salt, unsent: undefined };
    const marking = this.records.replace(session, successor, data).catch(() => logger.warnOnce(UNMARKED));
    // A store's queue may take longer than the client waits, and the token would then be spent with nothing handed out.
    let deadline!: Deadline;
    await Promise.race([
      marking,
      new Promise<void>((resolve) => (deadline = new Deadline(STORE_DEADLINE_MS, resolve))),
    ]);
    deadline.cancel();
  }

  private async issueAccess(
    id: string,
    data: SessionData,
    stamp: string,
    fresh: boolean | number,
    now: number,
  ): Promise<AccessPart> {
    const { identity, issuer, grant, createdAt } = data;
    const expiresIn = accessLifetime(createdAt, now, this.settings);
    const accessToken = await this.issuer.issue(
      { type: 'access', identity, grant, expiresIn, fresh, session: { id, issuer, stamp } },
      now,
    );
    return { accessToken, tokenType: 'Bearer', expiresIn, sessionId: id };
  }
}
