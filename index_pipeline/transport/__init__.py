"""Moving files to and from other machines: SFTP, S3, mounted folders and mail. It knows nothing about indices."""
