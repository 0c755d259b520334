import { describeError } from '../errors';
import type { Logger } from '../types';
import type { Logout } from './logout';
import type { Session, SessionRecords } from './records';
import { Turns } from './turns';

/** Less than a millisecond, so that any later refresh outranks a login. */
const RANK_STEP = 0.001;

/** A login under `sessions.max`. */
export interface Seat {
  /** To be stored with the session. */
  rank: number;
  /** Call it once the session is stored. It ends those beyond the limit. */
  endSurplus(this: void): Promise<void>;
}

/** Keeps an identity to `sessions.max`. All servers rank the sessions alike, so parallel logins end the same ones. */
export class SessionLimit {
  private readonly reads = new Turns();
  private readonly turns = new Turns();

  constructor(
    private readonly max: number,
    private readonly records: SessionRecords,
    private readonly logout: Logout,
    private readonly logger: Logger,
  ) {}

  async seatFor(identity: string, now: number): Promise<Seat> {
    // These ranks are used later too. Otherwise a device that refreshes meanwhile could push out the new session.
    const earlier = await this.reads.share(identity, () => this.ranksOf(identity));
    const rank = [...earlier.values()].reduce((highest, each) => Math.max(highest, each + RANK_STEP), now);
    return { rank, endSurplus: () => this.turns.take(identity, () => this.endSurplus(identity, earlier)) };
  }

  private async ranksOf(identity: string): Promise<Map<string, number>> {
    return new Map((await this.records.list(identity)).map((session) => [session.id, rankOf(session)]));
  }

  private async endSurplus(identity: string, earlier: Map<string, number>): Promise<void> {
    const surplus = (await this.records.list(identity))
      .map((session) => ({ id: session.id, rank: earlier.get(session.id) ?? rankOf(session) }))
      .sort((a, b) => b.rank - a.rank || (a.id < b.id ? -1 : 1))
      .slice(this.max);
    // The login must stand even if this fails: some may have been ended, and the user would be left with none.
    await Promise.all(surplus.map(({ id }) => this.logout.bySessionId(identity, id))).catch((error: unknown) => {
      this.logger.warn(`A user may be over sessions.max until their next login: ${describeError(error)}`);
    });
  }
}

function rankOf({ data }: Session): number {
  return Math.max(data.lastUsedAt, data.rank ?? 0);
}
