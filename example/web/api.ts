import { ApiError, AuthClient, type Tokens } from 'routing-controllers-jwt/client';
import { show } from './dom';
import { logEvent, showToken } from './panel';

// The access token stays in memory. The refresh token is in an HttpOnly cookie, which survives a reload.
// The client's default storage would do, but the panel wants to see each token.
let held: Tokens | undefined;

export const api = new AuthClient({
  cookies: true,
  storage: {
    get: () => held,
    set: (tokens) => showToken((held = tokens).access_token),
    clear: () => showToken((held = undefined)),
  },
  onSignedOut() {
    logEvent('The session is over');
    show('signed-out');
  },
});

/** The next request then has to refresh, as after a reload. */
export function dropAccessToken(): void {
  held = undefined;
}

export async function call<T>(method: string, path: string, body?: object): Promise<T> {
  const headers = { 'Content-Type': 'application/json' };
  const response = await api.fetch(path, { method, ...(body && { headers, body: JSON.stringify(body) }) });
  if (!response.ok) throw await ApiError.from(response);
  return (response.status === 204 ? undefined : await response.json()) as T;
}
