import * as is from '../config/checks';
import { CLOCK_TOLERANCE_MS, type Settings } from '../config/settings';
import { type AuthError, invalidToken } from '../errors';
import { Turns } from '../sessions/turns';
import type { StoreGateway } from '../stores/gateway';
import type { Cutoffs } from '../tokens/cutoffs';
import { requireIdentity } from '../tokens/selectors';
import type { Stamps } from '../tokens/stamps';
import { digestOf, ownersOf } from '../tokens/store-keys';
import type { Duration, Identity } from '../types';
import { type Credential, CredentialRecords } from './records';
import { createSecret, type Kind, parseSecret } from './secret';

export interface OneTimeOptions {
  /** Default `'15m'`. */
  expiresIn?: Duration;
  /** JSON of up to 4 KiB. It stays in the store, unencrypted, and is not in the token. */
  data?: unknown;
}

export interface OneTimeContent<Data = unknown> {
  identity: string;
  data: Data;
}

/** Tokens for a password reset, an email check, a magic link or a pending second factor. None opens a route. */
export interface OneTime {
  /**
   * Makes a token that is safe in a URL. The newest ten of one purpose and identity stay live.
   *
   * @example
   * const token = await auth.oneTime.issue('password-reset', user.id, { expiresIn: '30m' });
   */
  issue(purpose: string, identity: Identity, options?: OneTimeOptions): Promise<string>;
  /** Checks a token without spending it. Rejects with `INVALID_TOKEN`. */
  peek<Data = unknown>(purpose: string, token: unknown): Promise<OneTimeContent<Data>>;
  /** As `peek`, for exactly one caller. It also ends the identity's other tokens of that purpose. */
  redeem<Data = unknown>(purpose: string, token: unknown): Promise<OneTimeContent<Data>>;
}

interface Own {
  /** A digest of it. */
  purpose: string;
  expiresAt: number;
  data?: unknown;
}

const MAX_LIVE = 10;
const MAX_DATA_BYTES = 4096;

const issueOptions = is.shape({
  expiresIn: is.withDefault(is.duration(1), '15m'),
  data: is.optional(is.json(MAX_DATA_BYTES)),
});

export class OneTimeTokens implements OneTime {
  private readonly records: CredentialRecords<Own>;
  private readonly turns = new Turns();

  constructor(
    private readonly settings: Settings,
    gateway: StoreGateway,
    private readonly stamps: Stamps,
    private readonly cutoffs: Cutoffs,
  ) {
    this.records = new CredentialRecords(settings, gateway);
  }

  async issue(purpose: string, who: Identity, options?: OneTimeOptions): Promise<string> {
    const [kind, identity] = [kindOf(purpose), requireIdentity(who)];
    const { expiresIn, data } = issueOptions(options, '');
    const owners = this.records.ownersOf(kind, identity);
    return this.turns.take(digestOf(identity, purpose), async (waiting) => {
      // Ten newer ones would end it at once. Not storing it keeps a flood from building a queue.
      if (waiting >= MAX_LIVE) return createSecret(kind, owners[0]!).text;
      const createdAt = this.settings.clock();
      const expiresAt = Math.ceil(createdAt + expiresIn * 1000);
      const [stamp, earlier] = await Promise.all([
        this.cutoffs.forOneTimeToken(ownersOf(this.settings.issuer, identity), this.stamps.next(createdAt)),
        this.records.list(owners),
      ]);
      const keeping = { keepUntil: expiresAt + CLOCK_TOLERANCE_MS, revokeUntil: createdAt };
      const facts = { purpose: digestOf(purpose), identity, stamp, createdAt, expiresAt, data };
      const { text } = await this.records.create(kind, facts, keeping, earlier);
      await this.endSurplus(owners, facts.purpose);
      return text;
    });
  }

  async peek<Data>(purpose: string, token: unknown): Promise<OneTimeContent<Data>> {
    return contentOf(await this.requireLive(kindOf(purpose), token));
  }

  /**
   * Two callers may hold different tokens of one identity, and only one may win. So they race for a record that both
   * can name: the one that expires last. It is ended after the others, so no token outlives the win.
   */
  async redeem<Data>(purpose: string, token: unknown): Promise<OneTimeContent<Data>> {
    const kind = kindOf(purpose);
    const own = await this.requireLive(kind, token);
    const listed = await this.list(
      this.records.ownersOf(kind, own.facts.identity, own.facts.issuer),
      own.facts.purpose,
    );
    const all = listed.some(({ id }) => id === own.id) ? listed : [...listed, own];
    const last = all.sort((a, b) => a.facts.expiresAt - b.facts.expiresAt || (a.id < b.id ? -1 : 1)).at(-1)!;

    if (own.id !== last.id && !(await this.records.end(own))) throw notLive();
    await Promise.all(all.filter(({ id }) => id !== own.id && id !== last.id).map((each) => this.records.end(each)));
    if (!(await this.records.end(last))) throw notLive();
    return contentOf(own);
  }

  /** For `sessions.endAll`. Its cutoff alone could miss a token from a clock that was ahead. */
  async endAll(identity: string): Promise<void> {
    const all = await this.records.list(this.records.ownersOf(['one-time'], identity));
    await Promise.all(all.map((each) => this.records.end(each)));
  }

  private async list(owners: readonly string[], purpose: string): Promise<Credential<Own>[]> {
    return (await this.records.list(owners)).filter(({ facts }) => facts.purpose === purpose);
  }

  private async requireLive(kind: Kind, token: unknown): Promise<Credential<Own>> {
    const secret = parseSecret(kind, token);
    const found = secret && (await this.records.find(secret));
    if (!found || this.hasExpired(found)) throw notLive();
    const { identity, issuer, stamp } = found.facts;
    if (await this.cutoffs.cover(ownersOf(this.settings.issuer, identity, issuer), stamp)) throw notLive();
    return found;
  }

  /** Listed anew, since other processes may have issued some too. Expired ones go first. */
  private async endSurplus(owners: readonly string[], purpose: string): Promise<void> {
    const all = await this.list(owners, purpose);
    const [expired, live] = [all.filter((each) => this.hasExpired(each)), all.filter((each) => !this.hasExpired(each))];
    await Promise.all([...expired, ...live].slice(0, -MAX_LIVE).map((each) => this.records.end(each)));
  }

  private hasExpired({ facts }: Credential<Own>): boolean {
    return !(this.settings.clock() < facts.expiresAt);
  }
}

function kindOf(purpose: unknown): Kind {
  if (typeof purpose === 'string' && purpose !== '') return ['one-time', purpose];
  throw new TypeError(`A purpose must be a non-empty string, such as 'password-reset'`);
}

function contentOf<Data>({ facts }: Credential<Own>): OneTimeContent<Data> {
  return { identity: facts.identity, data: facts.data as Data };
}

/** One message for every cause, so that it tells the holder nothing about the account. */
function notLive(): AuthError {
  return invalidToken('The one-time token is unknown, used or expired');
}
