import type { Row } from '../sql/database';
import type { RevocationQuery } from '../token-store';
import type { Tables } from './schema';

// PostgreSQL plans an unnamed statement each time, so this one is kept plain: exact keys in, rows out.
// Owners and ids hold no space or colon.

export function findRevocationsIn({ revocations }: Tables): string {
  return `
    SELECT json_build_array(wanted, cutoff)::text FROM unnest(string_to_array($1, ' ')) AS wanted, LATERAL (
      SELECT cutoff FROM ${revocations}
      WHERE owner = split_part(wanted, ':', 1) AND kind = split_part(wanted, ':', 2) AND id = split_part(wanted, ':', 3)
      LIMIT 1
    ) AS found`;
}

export function keysFor(queries: readonly RevocationQuery[]): string {
  return queries.map((query) => keysOf(query).join(' ')).join(' ');
}

export function judge(queries: readonly RevocationQuery[], rows: Row[]): boolean[] {
  if (rows.length === 0) return queries.map(() => false);
  const found = new Map(rows as [key: string, cutoff: string | null][]);
  return queries.map((query) => {
    const [cutoff, ...marks] = keysOf(query);
    return query.stamp < (found.get(cutoff) ?? '') || marks.some((key) => found.has(key));
  });
}

function keysOf({ owner, tokenId, sessionId }: RevocationQuery): [cutoff: string, ...marks: string[]] {
  const [cutoff, token] = [`${owner}:cutoff:`, `${owner}:token:${tokenId}`];
  return sessionId === undefined ? [cutoff, token] : [cutoff, token, `${owner}:session:${sessionId}`];
}
