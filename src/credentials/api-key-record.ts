import type { RevocationQuery } from '../stores/token-store';
import type { Credential, CredentialRecords } from './records';
import type { Kind } from './secret';

export const API_KEY: Kind = ['api-key'];

/** How long the store remembers that a key was revoked. Processes that have it cached, or watch it, learn of it so. */
export const REMEMBER_REVOKED_MS = 30 * 86_400_000;

/** What an API key's record adds to the common facts. Part of the stored format. */
export interface KeyFacts {
  name: string;
  roles: string[];
  scopes: string[];
  /** Whether `AdditionalClaimsLoader` named the owner's roles then. If so, its silence later means no roles. */
  followsLoader: boolean;
  expiresAt: number | null;
  lastUsedAt: number | null;
}

export type KeyRecord = Credential<KeyFacts>;
export type KeyRecords = CredentialRecords<KeyFacts>;

export function revocationQueriesOf({ id, facts }: KeyRecord, records: KeyRecords): RevocationQuery[] {
  const owners = records.ownersOf(API_KEY, facts.identity, facts.issuer);
  return owners.map((owner) => ({ owner, tokenId: id, sessionId: id, stamp: facts.stamp }));
}
