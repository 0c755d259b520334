import type { AccountSelector } from '../config/options';
import { readClaim } from '../tokens/selectors';

const MAX_ACCOUNT_LENGTH = 320;

/** Stands for every login whose account cannot be told. */
export const UNKNOWN_ACCOUNT = '';

/** The accounts that a login names. Every field counts: otherwise a made-up `username` would hide guesses at an `email`. */
export function accountsIn(body: Record<string, unknown>, selectors: readonly AccountSelector[]): string[] {
  const named = selectors.map((selector) => select(body, selector) ?? '').filter((value) => value !== '');
  const accounts = named.map((value) =>
    typeof value === 'string' || typeof value === 'number'
      ? String(value).trim().slice(0, MAX_ACCOUNT_LENGTH).normalize('NFKC').toLowerCase()
      : UNKNOWN_ACCOUNT,
  );
  return accounts.length === 0 ? [UNKNOWN_ACCOUNT] : [...new Set(accounts)];
}

function select(body: Record<string, unknown>, selector: AccountSelector): unknown {
  if (typeof selector === 'string') return readClaim(body, selector) ?? readClaim(body, selector.split('.'));
  try {
    return selector(body);
  } catch {
    // The caller chooses the body's shape, and `body.user.email` throws on most.
    return undefined;
  }
}
