import { byId, element } from './dom';

type Claims = { sid: string; iat: number; exp: number; fresh: number | false };

const MAX_LOG_LINES = 6;

let current: { claims: Claims; receivedAt: number } | undefined;

/** For display only: the page does not check the signature. */
export function showToken(accessToken: string | undefined): void {
  const payload = accessToken?.split('.')[1]?.replaceAll('-', '+').replaceAll('_', '/');
  const claims = payload ? (JSON.parse(atob(payload)) as Claims) : undefined;
  if (claims) logEvent(describe(claims));
  current = claims && { claims, receivedAt: Date.now() };
  const rows = Object.entries(claims ?? {}).map(([name, value]) => [
    element('dt', name),
    element('dd', JSON.stringify(value)),
  ]);
  byId('claims').replaceChildren(...rows.flat());
  showTimes();
}

export function logEvent(text: string): void {
  const log = byId('log');
  log.prepend(element('li', element('small', new Date().toLocaleTimeString()), text));
  log.children[MAX_LOG_LINES]?.remove();
}

function describe({ sid, fresh }: Claims): string {
  const isSameSession = sid === current?.claims.sid;
  if (fresh) return isSameSession ? 'Confirmed the password' : 'Logged in';
  return isSameSession ? 'Refreshed, for a new pair of tokens' : 'Refreshed, from the cookie';
}

function showTimes(): void {
  if (!current) return;
  const { iat, exp, fresh } = current.claims;
  // Counted from the token's arrival, since the browser's clock may differ from the server's.
  const now = iat + (Date.now() - current.receivedAt) / 1000;
  byId('time-left').textContent = minutesAndSeconds(exp - now);
  byId('freshness').textContent = fresh && fresh > now ? minutesAndSeconds(fresh - now) : 'Not fresh';
}

function minutesAndSeconds(seconds: number): string {
  const whole = Math.max(0, Math.round(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, '0')}`;
}

setInterval(showTimes, 1000);
