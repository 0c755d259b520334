import { Transform } from 'class-transformer';
import { IsEmail, IsString, MinLength, ValidateBy } from 'class-validator';
import { fitsBcrypt, MAX_PASSWORD_BYTES } from './passwords';

/** `IsEmail` throws on half a surrogate pair. */
const Trimmed = (): PropertyDecorator =>
  Transform(({ value }) => (typeof value === 'string' && !/\p{Surrogate}/u.test(value) ? value.trim() : undefined));

export class NewPassword {
  @ValidateBy(
    { name: 'fitsBcrypt', validator: { validate: fitsBcrypt } },
    { message: `password must be text of at most ${MAX_PASSWORD_BYTES} bytes` },
  )
  @MinLength(8)
  password!: string;
}

export class Registration extends NewPassword {
  @IsEmail()
  @Trimmed()
  email!: string;
}

export class ResetRequest {
  @IsEmail()
  @Trimmed()
  email!: string;
}

export class PasswordReset extends NewPassword {
  @IsString()
  token!: string;
}
