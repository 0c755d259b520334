import { ApiError, AuthClient } from 'routing-controllers-jwt/client';
import { show } from './dom';

// The access token stays in memory. The refresh token is in an HttpOnly cookie, which survives a reload.
export const api = new AuthClient({ cookies: true, onSignedOut: () => show('signed-out') });

export async function call<T>(method: string, path: string, body?: object): Promise<T> {
  const headers = { 'Content-Type': 'application/json' };
  const response = await api.fetch(path, { method, ...(body && { headers, body: JSON.stringify(body) }) });
  if (!response.ok) throw await ApiError.from(response);
  return (response.status === 204 ? undefined : await response.json()) as T;
}
