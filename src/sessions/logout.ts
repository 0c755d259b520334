import type { Context } from 'koa';
import { AuthError } from '../errors';
import { type Events, requestFacts } from '../events';
import type { Revocations } from '../tokens/revocations';
import { requireIdentity } from '../tokens/selectors';
import { ownerOf, toStoreId } from '../tokens/store-keys';
import type { VerifiedJwt } from '../tokens/token';
import type { Identity } from '../types';
import type { SessionRecords } from './records';
import type { RefreshToken } from './refresh-token';

/** The ways in which a login ends. */
export class Logout {
  constructor(
    private readonly records: SessionRecords,
    private readonly revocations: Revocations,
    private readonly oneTimeTokens: { endAll(identity: string): Promise<void> },
    private readonly events: Events,
  ) {}

  async bySessionId(who: Identity, sessionId: string): Promise<boolean> {
    const identity = requireIdentity(who);
    if (typeof sessionId !== 'string') throw new TypeError('A session id must be a string');
    const id = toStoreId(sessionId);
    if (id === undefined || (await this.endUnderAny(this.records.ownersOf(identity), id)) === undefined) return false;
    this.events.emit('logout', { identity, sessionId, everywhere: false });
    return true;
  }

  async everywhere(who: Identity): Promise<void> {
    const identity = requireIdentity(who);
    await this.records.endAll(identity);
    await this.oneTimeTokens.endAll(identity);
    this.events.emit('logout', { identity, everywhere: true });
  }

  /**
   * Holding the token is enough, whatever issuer its session started under.
   * A token of a session that has already gone ends nothing, and that is no error.
   */
  async byRefreshToken(token: RefreshToken, ctx: Context): Promise<void> {
    const session = await this.records.find(token.owner, token.sessionId);
    if (!session) return;
    if (!token.wasIssuedUnder(session.data.tagKey)) throw new AuthError('INVALID_REFRESH_TOKEN');
    if (await this.records.end(session.owner, session.id)) {
      const { identity } = session.data;
      this.events.emit('logout', { identity, sessionId: session.id, everywhere: false, ...requestFacts(ctx) });
    }
  }

  /** Ends the token's session, or failing that revokes the token alone. */
  async byJwt(jwt: VerifiedJwt, ctx: Context): Promise<void> {
    const { identity, claims, revocations, provider } = jwt;
    const { sessionId } = revocations[0]!;
    const checked = revocations.map(({ owner }) => owner);
    // A session from before there was an issuer may have been given a token that has one.
    const owners = provider ? checked : new Set([...checked, ownerOf('', identity)]);
    const endedUnder = sessionId === undefined ? undefined : await this.endUnderAny(owners, sessionId);
    if (endedUnder === undefined || !checked.includes(endedUnder)) await this.revocations.revoke(jwt);
    this.events.emit('logout', { identity, issuer: claims.iss, sessionId, everywhere: false, ...requestFacts(ctx) });
  }

  /** Gives the owner that had the session. */
  private async endUnderAny(owners: Iterable<string>, id: string): Promise<string | undefined> {
    for (const owner of owners) if (await this.records.end(owner, id)) return owner;
    return undefined;
  }
}
