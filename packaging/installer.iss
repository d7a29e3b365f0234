; The Windows set-up program, for Inno Setup 6.3 or later. installers.py compiles it.
; It installs for one user with no administrator, or with /ALLUSERS into Program Files.

[Setup]
AppId=Dosecraft
AppName=Dosecraft
AppVersion={#Version}
AppPublisher=Dosecraft
VersionInfoVersion={#Version}
MinVersion=10.0.{#OldestBuild}
PrivilegesRequired=lowest
PrivilegesRequiredOverridesAllowed=commandline
DefaultDirName={code:ProgramsFolder}\Dosecraft
DisableProgramGroupPage=yes
ArchitecturesAllowed=x64compatible
ArchitecturesInstallIn64BitMode=x64compatible
ChangesAssociations=yes
LicenseFile=..\LICENSE
SetupIconFile=..\dist\dosecraft\dosecraft.ico
UninstallDisplayIcon={app}\Dosecraft.exe
OutputDir=..\dist
OutputBaseFilename=dosecraft-{#Version}-setup
SolidCompression=yes
WizardStyle=modern
#ifdef Signs
; The uninstaller is made during compilation, so only the compiler can have it signed.
SignTool=dosecraft
SignedUninstaller=yes
#endif

[Messages]
WinVersionTooLowError={#TooOld}
WindowsVersionNotSupported={#TooOld}

[InstallDelete]
; Libraries of an earlier version must not mix with the new ones.
Type: filesandordirs; Name: "{app}\_internal"
Type: filesandordirs; Name: "{app}\licences"

[Files]
Source: "..\dist\dosecraft\*"; DestDir: "{app}"; Flags: ignoreversion recursesubdirs

[Icons]
Name: "{autoprograms}\Dosecraft"; Filename: "{app}\Dosecraft.exe"

[Registry]
Root: HKA; Subkey: "Software\Classes\.dosecraft"; ValueType: string; ValueData: "Dosecraft.Study"; Flags: uninsdeletekey
Root: HKA; Subkey: "Software\Classes\Dosecraft.Study"; ValueType: string; ValueData: "Dosecraft study"; Flags: uninsdeletekey
Root: HKA; Subkey: "Software\Classes\Dosecraft.Study\DefaultIcon"; ValueType: string; ValueData: "{app}\Dosecraft.exe,0"
Root: HKA; Subkey: "Software\Classes\Dosecraft.Study\shell\open\command"; ValueType: string; ValueData: """{app}\Dosecraft.exe"" ""%1"""

[Run]
Filename: "{app}\Dosecraft.exe"; Description: "Open Dosecraft"; Flags: nowait postinstall skipifsilent

[Code]
// The same folders as the constant autopf gives. That one fails for a single user under Wine.
function ProgramsFolder(Unused: String): String;
begin
  if IsAdminInstallMode then
    Result := ExpandConstant('{commonpf}')
  else
    Result := ExpandConstant('{localappdata}\Programs');
end;
