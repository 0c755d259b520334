import type { RevocationQuery } from '../stores/token-store';
import type { Credential, CredentialRecords } from './records';
import type { Kind } from './secret';

export const API_KEY: Kind = ['api-key'];

/** A revoked key leaves a mark for this long. Other processes find it when they check a cached or watched key. */
export const REMEMBER_REVOKED_MS = 30 * 86_400_000;

/** What an API key's record adds to the common facts. Part of the stored format. */
export interface KeyFacts {
  name: string;
  roles: string[];
  scopes: string[];
  /** Whether `AdditionalClaimsLoader` gave `roles` when the key was made. If so, giving none later takes all away. */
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
