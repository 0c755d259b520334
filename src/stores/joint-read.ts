import type { StoredSession, TokenStore } from './token-store';

/** A session and its owner's cutoff, which is `''` if there is none. Read together, they spare a refresh its second read. */
export type JointRead = (owner: string, id: string) => Promise<[StoredSession, string] | undefined>;

/** The methods that a joint read stands in for. */
type Reads = Pick<TokenStore, 'getSession' | 'areRevoked'>;

const offers = new WeakMap<TokenStore, { read: JointRead; replaces: Reads }>();

export function offerJointRead(store: TokenStore, read: JointRead, { getSession, areRevoked }: Reads): void {
  offers.set(store, { read, replaces: { getSession, areRevoked } });
}

/** Nothing for a wrapper, or for a subclass with reads of its own: those may know more than the tables do. */
export function jointReadOf(store: TokenStore): JointRead | undefined {
  const offer = offers.get(store);
  if (offer?.replaces.getSession !== store.getSession) return undefined;
  return offer.replaces.areRevoked === store.areRevoked ? offer.read : undefined;
}
