import type { Settings } from '../config/settings';
import type { SessionData } from './records';

/** When the session stops refreshing. `maxLifetime` may have been lowered since it was stored. */
export function expiryOf({ createdAt, expiresAt }: SessionData, settings: Settings): number {
  return Math.min(expiresAt, endOfLife(createdAt, settings));
}

/** The expiry of a session that is used now. */
export function slidExpiry(createdAt: number, now: number, settings: Settings): number {
  return Math.ceil(Math.min(now + settings.refreshExpiresIn * 1000, endOfLife(createdAt, settings)));
}

/** In seconds, for an access token that is issued now. */
export function accessLifetime(createdAt: number, now: number, settings: Settings): number {
  return Math.ceil(Math.min(settings.accessExpiresIn, (endOfLife(createdAt, settings) - now) / 1000));
}

function endOfLife(createdAt: number, { sessions }: Settings): number {
  return createdAt + (sessions.maxLifetime || Infinity) * 1000;
}
