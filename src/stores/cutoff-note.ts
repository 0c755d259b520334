import type { StoredSession } from './token-store';

// A store that reads a session and its owner's cutoff in one step spares a refresh its second read.
// Without the note, the store is asked. A wrapper that copies the session drops it, and one that caches the session
// finds it taken.

const NOTE = Symbol('cutoff');

/** `cutoff` is `''` if the owner has none. */
export function noteCutoff(session: StoredSession, cutoff: string): StoredSession {
  return Object.defineProperty(session, NOTE, { value: [cutoff] });
}

export function takeNotedCutoff(session: StoredSession): string | undefined {
  return (session as { [NOTE]?: string[] })[NOTE]?.pop();
}
