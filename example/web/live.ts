import { api } from './api';

const RECONNECT_MS = 1000;

let connection: AbortController | undefined;

/**
 * Keeps the event stream open while `isWanted`. The server ends it when the token dies. The next request then refreshes
 * the token, or finds that the session is over, which signs the page out.
 */
export async function followSession(isWanted: () => boolean): Promise<void> {
  connection?.abort();
  const { signal } = (connection = new AbortController());
  // A browser has six connections to a host, so a hidden tab gives its own back.
  while (!signal.aborted && !document.hidden && isWanted()) {
    const pause = new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
    await api
      .fetch('/me/events', { signal })
      .then((response) => response.text())
      .catch(() => undefined);
    await pause;
  }
}
