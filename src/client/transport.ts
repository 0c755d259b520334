import { ApiAddress } from './address';
import { ApiError } from './errors';
import type { AuthClientOptions } from './options';
import { cookieValues, pageOrigin, pause } from './platform';
import type { Tokens } from './storage';

/** Short, since the API gives the same successor again only within its `reuseGrace`. */
const RETRY_DELAYS_MS = [100, 400, 1000];

/** An answer to a request for tokens. It has `tokens` or `error`. */
export interface PairAnswer {
  response: Response;
  tokens?: Tokens;
  error?: ApiError;
}

/** Speaks to the API, and keeps no state. */
export class Transport {
  readonly address: ApiAddress;

  constructor(private readonly options: AuthClientOptions) {
    this.address = new ApiAddress(options.baseUrl ?? pageOrigin());
  }

  csrf(): string | undefined {
    return this.options.cookies ? cookieValues(this.options.csrfName ?? 'csrf_access_token') : undefined;
  }

  routeUrl(name: string): string {
    return this.address.resolve(`${(this.options.routes ?? '/auth').replace(/\/$/, '')}/${name}`);
  }

  async login(credentials: object, signal: AbortSignal): Promise<PairAnswer> {
    return this.readPair(await this.post('login', credentials, {}, signal));
  }

  async reauthenticate(credentials: object, tokens: Tokens, signal: AbortSignal): Promise<PairAnswer> {
    return this.readPair(await this.post('reauthenticate', credentials, tokens, signal));
  }

  /** If an answer is lost the token may be spent, so this asks again until the API says what became of it. */
  async refresh({ refresh_token }: Tokens, signal: AbortSignal): Promise<PairAnswer & { isInDoubt: boolean }> {
    const ask = async (isRetry: boolean): Promise<PairAnswer & { isInDoubt: boolean }> => {
      const answer = await this.readPair(await this.post('refresh', { refresh_token }, {}, signal));
      return { ...answer, isInDoubt: mayBeLost(answer) || (isRetry && answer.response.status >= 500) };
    };
    for (const [retries, delay] of RETRY_DELAYS_MS.entries()) {
      const answer = await ask(retries > 0).catch(() => undefined);
      if (answer && !answer.isInDoubt) return answer;
      await pause(delay);
      if (signal.aborted) throw new Error('The refresh was called off');
    }
    return ask(true);
  }

  /** Gives the refusal, if there is one. */
  async logout(tokens: Tokens, signal: AbortSignal): Promise<ApiError | undefined> {
    const response = await this.post('logout', { refresh_token: tokens.refresh_token }, tokens, signal);
    if (!response.ok) return ApiError.from(response);
    if (response.status === 204 || response.headers.has('X-Logged-Out')) return undefined;
    const isJson = /json/.test(response.headers.get('Content-Type') ?? '');
    return isJson &&
      (await response.json().then(
        () => true,
        () => false,
      ))
      ? undefined
      : notFromTheApi(response);
  }

  send(target: string | Request, init: RequestInit, { access_token }: Tokens): Promise<Response> {
    const request = typeof target === 'string' ? undefined : target;
    const headers = new Headers(init.headers ?? request?.headers);
    const isSafe = /^(GET|HEAD|OPTIONS)$/i.test(init.method ?? request?.method ?? 'GET');
    const csrf = isSafe ? undefined : this.csrf();
    if (access_token) headers.set('Authorization', `Bearer ${access_token}`);
    if (csrf) headers.set('X-CSRF-TOKEN', csrf);
    const credentials = this.options.cookies ? ({ credentials: 'include' } as const) : {};
    return this.plainFetch(request?.clone() ?? target, { ...credentials, ...init, headers });
  }

  plainFetch(target: string | Request, init: RequestInit): Promise<Response> {
    return (this.options.fetch ?? fetch)(target, init);
  }

  private post(route: string, body: object, tokens: Tokens, signal: AbortSignal): Promise<Response> {
    const headers = { 'Content-Type': 'application/json' };
    // A redirect would carry the password or the refresh token along.
    const init = { method: 'POST', headers, body: JSON.stringify(body), redirect: 'error', signal } as const;
    return this.send(this.routeUrl(route), init, tokens);
  }

  private async readPair(response: Response): Promise<PairAnswer> {
    if (!response.ok) return { response, error: await ApiError.from(response) };
    const tokens = (await response.json().catch(() => undefined)) as Tokens | null | undefined;
    // With cookies, the body need hold no token.
    const isPair = this.options.cookies ? tokens !== undefined : tokens?.access_token || tokens?.refresh_token;
    return isPair ? { response, tokens: tokens ?? {} } : { response, error: notFromTheApi(response) };
  }
}

/** A proxy's page, or an answer that was cut off, says nothing about what the API did. */
function mayBeLost({ response, error }: PairAnswer): boolean {
  return error !== undefined && error.code === undefined && (response.ok || response.status >= 500);
}

function notFromTheApi({ status }: Response): ApiError {
  return new ApiError(
    `The answer has status ${status}, but is not the API's. Is a proxy in the way?`,
    status,
    undefined,
    {},
  );
}
