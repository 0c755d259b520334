import type { Settings } from '../config/settings';
import type { AccessPart } from '../sessions/access-tokens';

/** The default answer with tokens, less those that go in cookies. */
export function tokenBody(tokens: AccessPart & { refreshToken?: string }, { cookies }: Settings): object {
  const { access, refresh, alsoInBody } = cookies;
  return {
    ...((!access || alsoInBody) && { access_token: tokens.accessToken }),
    token_type: tokens.tokenType,
    expires_in: tokens.expiresIn,
    ...((!refresh || alsoInBody) && tokens.refreshToken && { refresh_token: tokens.refreshToken }),
  };
}
