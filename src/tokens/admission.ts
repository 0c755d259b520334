import type { Context } from 'koa';
import { AuthError, invalidToken } from '../errors';
import { asLoaderFailure } from '../loaders/failures';
import type { LoaderRegistry } from '../loaders/registry';
import type { Token, TokenType } from '../types';
import type { Revocations } from './revocations';
import { RequestToken } from './token';

export interface TokenDemands {
  readonly tokenType: TokenType;
  readonly fresh: boolean;
  readonly skipRevocationCheck?: boolean;
}

/** The checks between a good signature and a known user. Requests and `auth.verify` both pass through them. */
export class Admission {
  constructor(
    private readonly registry: LoaderRegistry,
    private readonly revocations: Revocations,
  ) {}

  /** Gives the user. A step without a loader awaits nothing. */
  async admit(token: RequestToken, demands: TokenDemands, ctx?: Context): Promise<unknown> {
    const { loaders, once } = this.registry;
    const { blocklist, claimsVerification, user: users } = loaders;
    const { raw } = token;

    const { misuse, provider, apiKeyId } = RequestToken.sourceOf(token);
    if (misuse !== undefined) throw invalidToken(misuse, token);
    // A provider's `type` is its own business. A refresh route mints our tokens, so it never opens one.
    const { type = 'access' } = provider ? {} : token.claims;
    if (type !== demands.tokenType) throw invalidToken(`Only ${demands.tokenType} tokens are allowed`, token);
    // A key may never expire, so it is always checked.
    if (!demands.skipRevocationCheck || apiKeyId !== undefined) {
      const isRevoked =
        (await this.revocations.isRevoked(token)) ||
        (blocklist && isListed(await once.run(ctx, 'blocklist', raw, () => blocklist.isRevoked(token))));
      if (isRevoked) throw new AuthError('TOKEN_REVOKED', undefined, { token });
    }
    if (demands.fresh && !token.fresh) throw new AuthError('FRESH_TOKEN_REQUIRED', undefined, { token });
    if (claimsVerification) {
      const verdict = await once.run(ctx, 'claims', raw, () => claimsVerification.verify(token, ctx));
      if (verdict !== true) throw new AuthError('TOKEN_VERIFICATION_FAILED', undefined, { token });
    }
    if (!users) return token.identity;
    return requireUser(await once.run(ctx, 'user', raw, (): unknown => users.load(token.identity, token, ctx)), token);
  }
}

export function requireUser(user: unknown, token?: Token): unknown {
  if (!user) throw new AuthError('USER_NOT_FOUND', undefined, { token });
  return user;
}

/** A forgotten `return` must not pass for "not revoked". */
export function isListed(answer: unknown): boolean {
  if (answer || answer === false) return Boolean(answer);
  throw asLoaderFailure(new TypeError('TokenInBlocklistLoader.isRevoked must return true or false'));
}
