import type { Context } from 'koa';
import { isRecord } from '../config/checks';
import type { Settings } from '../config/settings';
import { AuthError } from '../errors';
import { requestFacts } from '../events';
import { isBlank } from '../http/blank';
import { fieldOf, readBody, readBodyObject } from '../http/body';
import type { Reach } from '../http/cookie-scopes';
import type { Cookies } from '../http/cookies';
import type { Refusals } from '../http/refusals';
import { send } from '../http/send';
import type { TwinCookies } from '../http/twin-cookies';
import type { Authenticated, Authenticator } from '../loaders/loaders';
import type { LoaderRegistry } from '../loaders/registry';
import type { LoaderResponse } from '../loaders/response-loaders';
import type { Recipient, Rotation } from '../sessions/rotation';
import type { Throttle } from '../throttle/throttle';
import type { TokenPair } from '../types';

/** The two requests that answer with a token pair. */
export class PairHandlers {
  constructor(
    private readonly settings: Settings,
    private readonly registry: LoaderRegistry,
    private readonly rotation: Rotation,
    private readonly throttle: Throttle | undefined,
    private readonly cookies: Cookies,
    private readonly twins: TwinCookies,
    private readonly refusals: Refusals,
  ) {}

  async login(ctx: Context): Promise<void> {
    const { authenticator } = this.registry.loaders;
    if (!authenticator) throw new Error('The login handler needs an Authenticator: register one with @Loader()');
    const found = await this.authenticate(ctx, authenticator);
    const { identity, roles, scopes, claims, device = ctx.get('User-Agent') || undefined } = found;
    const recipient = this.recipient(ctx, 'loginResponse', await this.twins.reachFor(ctx));
    await this.rotation.start(identity, { roles, scopes, claims, device }, recipient);
  }

  async refresh(ctx: Context): Promise<void> {
    const { inBody, inCookies } = await refreshTokensIn(ctx, this.settings, this.cookies);
    const presented = inBody ?? (await this.twins.chooseRefreshToken(ctx, inCookies));
    if (presented === undefined) {
      const { cookies, body } = this.settings;
      const places = `${cookies.refresh ? `${cookies.refreshName} cookie or the ` : ''}${body.refreshField} body field`;
      throw new AuthError('INVALID_REQUEST', `Missing refresh token in the ${places}`);
    }

    const hasTwins = inCookies.length > 1 || this.cookies.read(ctx, 'access').length > 1;
    const reach = hasTwins ? await this.twins.reachFor(ctx) : 'usual';
    await this.rotation
      .refresh(presented, this.recipient(ctx, 'refreshResponse', reach))
      .catch(async (error: unknown) => {
        const isDead = error instanceof AuthError && error.code === 'INVALID_REFRESH_TOKEN';
        if (isDead && inCookies.includes(presented as string)) this.cookies.clear(ctx, await this.twins.reachFor(ctx));
        throw error;
      });
  }

  /** Only a wrong password, or another 4xx, stays counted against the caller. */
  private async authenticate(ctx: Context, authenticator: Authenticator): Promise<Authenticated> {
    const body = await readBodyObject(ctx);
    const attempt = await this.throttle?.count(body, requestFacts(ctx));
    let found;
    try {
      found = await authenticator.authenticate(body, ctx);
      if (!found) throw new AuthError('INVALID_CREDENTIALS');
      if (!isRecord(found)) throw new TypeError('An Authenticator must return { identity } or null');
    } catch (error) {
      if (this.refusals.isFault(error)) await attempt?.withdraw();
      throw error;
    }
    await attempt?.succeeded();
    return found;
  }

  /** Nothing is written to the answer until nothing can fail any more. */
  private recipient(ctx: Context, kind: 'loginResponse' | 'refreshResponse', reach: Reach): Recipient {
    const respond = async (pair: TokenPair, identity: string): Promise<boolean> => {
      const loader = this.registry.loaders[kind];
      const setCookies = this.settings.cookies.enabled ? this.cookies.prepare(ctx, pair, reach) : undefined;
      (ctx.state as { identity?: string }).identity = identity;
      send(ctx, loader ? await loader.respond(pair, ctx) : this.defaultResponse(pair), 200);
      if (ctx.status >= 500) return false;
      setCookies?.();
      // A client that has hung up still holds only its old token, and will try that again.
      return kind === 'loginResponse' || !hasHungUp(ctx);
    };
    return { ctx, respond };
  }

  private defaultResponse(pair: TokenPair): LoaderResponse {
    const { access, refresh, alsoInBody } = this.settings.cookies;
    return {
      body: {
        ...((!access || alsoInBody) && { access_token: pair.accessToken }),
        token_type: pair.tokenType,
        expires_in: pair.expiresIn,
        ...((!refresh || alsoInBody) && { refresh_token: pair.refreshToken }),
      },
    };
  }
}

function hasHungUp({ req, res }: Context): boolean {
  return req.socket?.destroyed === true && !res.writableEnded && res.destroyed;
}

/** Never the query's, which ends up in logs. */
export async function refreshTokensIn(
  ctx: Context,
  settings: Settings,
  cookies: Cookies,
): Promise<{ inBody: unknown; inCookies: string[] }> {
  const field = fieldOf(await readBody(ctx), settings.body.refreshField);
  const inCookies = settings.cookies.refresh ? cookies.read(ctx, 'refresh') : [];
  return { inBody: isBlank(field) ? undefined : field, inCookies };
}
