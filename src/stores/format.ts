/** The version of what the SQL and Redis stores write. Raising it takes a migration; see docs/architecture.md. */
export const FORMAT_VERSION = 1;

export function assertKnownFormat(where: string, found: unknown): void {
  if (Number(found) === FORMAT_VERSION) return;
  throw new Error(
    `${where} holds format version ${String(found)}, but this release reads only version ${FORMAT_VERSION}. ` +
      'Upgrade routing-controllers-jwt; the data was left untouched',
  );
}
