import { AuthClient } from 'routing-controllers-jwt/client';

declare const SwaggerUIBundle: (options: object) => void;

type Request = RequestInit & { url: string; headers: Record<string, string>; userFetch?: unknown };

const api = new AuthClient({ cookies: true, onSignedOut: () => say('Log in on the page, or use Authorize') });

function say(text: string): void {
  document.getElementById('login')!.textContent = text;
}

/** A request has the page's login, unless Authorize has given it a token or a key. */
function withLogin(request: Request): Request {
  if (!request.headers.Authorization && !request.headers.authorization) request.userFetch = api.fetch;
  return request;
}

async function resumeLogin(): Promise<void> {
  const { hasCookie } = (await (await fetch('/cookie.json')).json()) as { hasCookie: boolean };
  const response = hasCookie ? await api.fetch('/me') : undefined;
  const me = response?.ok ? ((await response.json()) as { id: string; email: string | null }) : undefined;
  say(me ? `Requests are sent as ${me.email ?? me.id}` : 'Log in on the page, or use Authorize');
}

// With no validator, the explorer calls no other host.
SwaggerUIBundle({
  url: '/openapi.json',
  dom_id: '#explorer',
  validatorUrl: null,
  tagsSorter: 'alpha',
  requestInterceptor: withLogin,
});
resumeLogin().catch((error: Error) => say(error.message));
