import type { Settings } from '../config/settings';
import { AuthError } from '../errors';
import type { Events, RequestFacts } from '../events';
import type { StoreGateway } from '../stores/gateway';
import { digestOf } from '../tokens/store-keys';
import { accountsIn, UNKNOWN_ACCOUNT } from './accounts';
import { ALL_ATTEMPTS, AttemptCounters } from './attempt-counters';
import { networkOf } from './network';

const NO_ACCOUNT_HINT =
  'A login named no account in the fields of throttle.accountField. All such logins from one address share one ' +
  `limit. If your logins name the account elsewhere, set throttle.accountField to that field, such as 'user.email'`;

/** A login that has been counted as a wrong password, until told otherwise. */
export interface Attempt {
  succeeded(): Promise<void>;
  /** No verdict on the password was reached. Never rejects. */
  withdraw(): Promise<void>;
}

interface Counted {
  key: string;
  resetAt: number;
  /** Whether a success clears the earlier failures too. */
  clears: boolean;
}

/** Limits failed logins per account and address, and more widely per address. */
export class Throttle {
  private readonly counters: AttemptCounters;

  constructor(
    private readonly limits: Exclude<Settings['throttle'], false>,
    private readonly settings: Settings,
    gateway: StoreGateway,
    private readonly events: Events,
  ) {
    this.counters = new AttemptCounters(gateway, Math.ceil(limits.window * 1000), settings.clock);
  }

  /** Counts an attempt before its password is checked, so that parallel guesses cannot slip by. */
  async count(body: Record<string, unknown>, request: RequestFacts): Promise<Attempt> {
    const counted: Counted[] = [];
    const withdraw = async (): Promise<void> => {
      await Promise.allSettled(counted.map(({ key, resetAt }) => this.counters.takeBack(key, resetAt)));
    };
    for (const { counter, limit, clears, account } of this.countersFor(body, request)) {
      const now = this.settings.clock();
      const { key, count, resetAt } = await this.counters.add(counter, now).catch((error: unknown) => {
        void withdraw();
        throw error;
      });
      counted.push({ key, resetAt, clears });
      if (count <= limit) continue;
      await withdraw();
      this.events.emit('suspicious', { reason: 'login-throttled', account, ...request });
      throw new AuthError('TOO_MANY_ATTEMPTS', undefined, {
        retryAfter: Math.max(1, Math.ceil((resetAt - now) / 1000)),
      });
    }
    const succeeded = async (): Promise<void> => {
      await Promise.all(
        counted.map(({ key, resetAt, clears }) => this.counters.takeBack(key, resetAt, clears ? ALL_ATTEMPTS : 1)),
      );
    };
    return { succeeded, withdraw };
  }

  private countersFor(body: Record<string, unknown>, { ip = '' }: RequestFacts) {
    const { attempts, addressAttempts = attempts * 10, accountField } = this.limits;
    const network = networkOf(ip);
    const accounts = accountsIn(body, accountField);
    if (accounts.length === 1 && accounts[0] === UNKNOWN_ACCOUNT) this.settings.logger.warnOnce(NO_ACCOUNT_HINT);
    // The address comes first, so that one caller cannot fill the store with made-up accounts.
    return [
      { counter: digestOf('address', network), limit: addressAttempts, clears: false, account: accounts[0] },
      ...accounts.map((account) => ({
        counter: digestOf('account', network, account),
        limit: attempts,
        // With two accounts named, or none, nothing says whose password was right.
        clears: accounts.length === 1 && account !== UNKNOWN_ACCOUNT,
        account,
      })),
    ];
  }
}
