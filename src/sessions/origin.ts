import type { Settings } from '../config/settings';

/** Which app a stored record belongs to, in a store that other issuers may share. Part of the stored format. */
export interface Origin {
  /** The issuer that the record was made under, or `''`. */
  issuer: string;
  /** It was made while `issuer` listed `''`, so the app's servers that have no issuer yet accept it too. */
  alsoWithoutIssuer?: true;
}

export function originOf({ issuer }: Settings): Origin {
  return { issuer: issuer?.[0] ?? '', alsoWithoutIssuer: issuer?.includes('') || undefined };
}

export function isOurOrigin({ issuer, alsoWithoutIssuer }: Origin, settings: Settings): boolean {
  return settings.issuer ? settings.issuer.includes(issuer) : issuer === '' || alsoWithoutIssuer === true;
}
